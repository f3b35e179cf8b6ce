/* Listening addresses as people type them. */
#include "fixture.h"
#include "net/address.h"

static void each_form_gives_its_host_and_port(void **state)
{
    static const struct {
        const char *text, *host;
        unsigned port;
    } forms[] = {
        {"8080", "127.0.0.1", 8080},
        {"0", "127.0.0.1", 0},
        {":65535", "", 65535},
        {"*:80", "", 80},
        {"localhost:080", "localhost", 80},
        {"0.0.0.0:1", "0.0.0.0", 1},
        {"my-host_1.test:1", "my-host_1.test", 1},
        {"[::1]:8080", "::1", 8080},
        {"[fe80::1%eth0]:80", "fe80::1%eth0", 80},
    };

    (void)state;
    for (size_t i = 0; i < sizeof(forms) / sizeof(forms[0]); i++) {
        struct address address;

        assert_null(address_parse(forms[i].text, &address));
        assert_string_equal(address.host, forms[i].host);
        assert_int_equal(address.port, forms[i].port);
    }
}

static void assert_fault(const char *text, const char *words)
{
    struct address address;
    const char *fault = address_parse(text, &address);

    assert_non_null(fault);
    assert_non_null(strstr(fault, words));
}

static void a_wrong_form_is_explained(void **state)
{
    static const char *const texts[] = {"",       ":",   "a",      "a:",     "-1",      "+80",
                                        "80x",    "::1", "::1:80", "[::1]",  "[::1:80", "a b:80",
                                        "a:http", "[:1", "0x50",   "a/b:80", "80 "};

    (void)state;
    for (size_t i = 0; i < sizeof(texts) / sizeof(texts[0]); i++)
        assert_fault(texts[i], "HOST:PORT");
    assert_fault("65536", "65535");
    assert_fault("a:18446744073709551696", "65535");
    assert_fault("[]:80", "IPv6");
    assert_fault("[127.0.0.1]:80", "IPv6");
    assert_fault("[::1%a b]:80", "IPv6");
}

static void a_host_may_fill_its_field_but_not_pass_it(void **state)
{
    char text[ADDRESS_HOST_SIZE + sizeof(":1")];
    struct address address;

    (void)state;
    memset(text, 'a', ADDRESS_HOST_SIZE);
    memcpy(text + ADDRESS_HOST_SIZE, ":1", sizeof(":1"));
    assert_fault(text, "too long");
    assert_null(address_parse(text + 1, &address));
    assert_int_equal(strlen(address.host), ADDRESS_HOST_SIZE - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_form_gives_its_host_and_port),
        cmocka_unit_test(a_wrong_form_is_explained),
        cmocka_unit_test(a_host_may_fill_its_field_but_not_pass_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
