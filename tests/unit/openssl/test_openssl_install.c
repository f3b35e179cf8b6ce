/* OpenSSL's allocator hooks. They can't be taken out, so the tests run in order in one process. */
#include "fixture.h"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>
#include <weir/openssl.h>

#include "tls_talk.h"

#define RECORD_BUFFER ((size_t)16712)

static weir_pool *pool;

static void other_free(void *block, const char *file, int line)
{
    (void)file;
    (void)line;
    free(block);
}

static void another_allocator_is_not_replaced(void **state)
{
    (void)state;
    assert_true(CRYPTO_set_mem_functions(NULL, NULL, other_free));
    assert_int_equal(weir_openssl_install(pool), -EBUSY);
    assert_true(CRYPTO_set_mem_functions(NULL, NULL, CRYPTO_free));
}

static void late_install_is_refused(void **state)
{
    const pid_t child = fork();
    int status;

    (void)state;
    if (child == 0) {
        OPENSSL_free(OPENSSL_malloc(1));
        exit(weir_openssl_install(pool) != -EBUSY);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static void installs_once(void **state)
{
    (void)state;
    assert_int_equal(weir_openssl_install(NULL), -EINVAL);
    assert_int_equal(weir_openssl_install_small(pool), -EINVAL);
    assert_int_equal(weir_openssl_install(pool), 0);
    assert_int_equal(weir_openssl_install(pool), -EALREADY);
}

static void record_buffers_are_pooled_and_an_idle_ssl_is_not(void **state)
{
    void *record = OPENSSL_malloc(RECORD_BUFFER);
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    SSL *ssl = SSL_new(context);

    (void)state;
    assert_true(weir_raw_owns(record));
    assert_false(weir_raw_owns(ssl));
    OPENSSL_free(record);
    SSL_free(ssl);
    SSL_CTX_free(context);
}

static void a_record_buffer_does_not_begin_on_a_page(void **state)
{
    const size_t blocks = fixture_stats(pool).raw_blocks;
    void *taken[40];
    size_t count = 0;

    (void)state;
    /* Leaves one that does as the next to be taken. */
    do
        taken[count++] = weir_raw_alloc(pool, RECORD_BUFFER);
    while ((uintptr_t)taken[count - 1] % 4096 && count < COUNT_OF(taken));
    for (size_t i = 0; i < count; i++)
        weir_raw_free(taken[i]);

    void *record = OPENSSL_malloc(RECORD_BUFFER);

    assert_true((uintptr_t)record % 4096);
    OPENSSL_free(record);
    assert_int_equal(fixture_stats(pool).raw_blocks, blocks);
}

static void resize_keeps_the_bytes_across_allocators(void **state)
{
    static const size_t sizes[] = {RECORD_BUFFER, 100000, 100, RECORD_BUFFER};
    const size_t blocks = fixture_stats(pool).raw_blocks;
    char *block = OPENSSL_realloc(NULL, 9000);

    (void)state;
    memcpy(block, "kept", 5);
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++) {
        block = OPENSSL_realloc(block, sizes[i]);
        assert_string_equal(block, "kept");
        block[sizes[i] - 1] = 1;
    }
    assert_null(OPENSSL_realloc(block, 0));
    assert_null(OPENSSL_realloc(OPENSSL_malloc(RECORD_BUFFER), 0));
    OPENSSL_free(NULL);
    assert_int_equal(fixture_stats(pool).raw_blocks, blocks);
}

static void record_buffers_fill_the_pool_but_for_room_to_read_them_into(void **state)
{
    const size_t cap = larger(MIB, 128 * (size_t)sysconf(_SC_PAGESIZE));
    void *blocks[1000];

    (void)state;
    assert_int_equal(weir_pool_set_caps(pool, cap, cap), 0);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        assert_non_null(blocks[i] = OPENSSL_malloc(RECORD_BUFFER));
    assert_true(weir_raw_owns(blocks[0]) && !weir_raw_owns(blocks[COUNT_OF(blocks) - 1]));
    assert_in_range(weir_pool_headroom(pool), 8 * KIB, cap / 32);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        OPENSSL_free(blocks[i]);
    assert_int_equal(weir_pool_set_caps(pool, 0, 0), 0);
}

static void tls_works_at_the_hard_cap(void **state)
{
    weir_buf *bufs[1024];
    size_t count = 0;

    (void)state;
    assert_int_equal(weir_pool_set_caps(pool, MIB, MIB), 0);
    while ((bufs[count] = weir_buf_alloc(pool, 4 * KIB)))
        count++;

    const uint64_t refusals = fixture_stats(pool).refusals;

    assert_true(tls_talk());
    assert_int_equal(fixture_stats(pool).refusals, refusals); /* It went straight to malloc. */
    weir_buf_release_many(bufs, count);
    assert_int_equal(weir_pool_set_caps(pool, 0, 0), 0);
}

static void small_blocks_go_to_their_own_pool_which_gives_them_back(void **state)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    SSL *earlier = SSL_new(context);
    weir_pool *small = fixture_pool(NULL);
    SSL *ssls[200];

    (void)state;
    assert_int_equal(weir_openssl_install_small(NULL), -EINVAL);
    assert_int_equal(weir_openssl_install_small(small), 0);
    assert_int_equal(weir_openssl_install_small(pool), -EALREADY);
    SSL_free(earlier);

    const size_t blocks = fixture_stats(pool).raw_blocks;

    for (size_t i = 0; i < 200; i++)
        assert_true(weir_raw_owns(ssls[i] = SSL_new(context)));
    assert_int_equal(fixture_stats(pool).raw_blocks, blocks);

    const size_t held = fixture_stats(small).held_bytes;

    for (size_t i = 0; i < 200; i++)
        SSL_free(ssls[i]);
    SSL_CTX_free(context);
    weir_pool_trim(small, 0);
    assert_true(held > MIB && fixture_stats(small).held_bytes < held / 10);
    weir_pool_destroy(small);
    assert_true(tls_talk());
}

static void *talk(void *succeeded)
{
    *(bool *)succeeded = tls_talk();
    return NULL;
}

/* Their thread-local state, and at exit OpenSSL's own, is freed after the pool's destruction. */
static void threads_use_tls_after_the_pool_is_destroyed(void **state)
{
    (void)state;
    weir_pool_destroy(pool);
    for (int i = 0; i < 3; i++) {
        pthread_t thread;
        bool succeeded = false;

        assert_int_equal(pthread_create(&thread, NULL, talk, &succeeded), 0);
        pthread_join(thread, NULL);
        assert_true(succeeded);
    }
}

static int create_pool(void **state)
{
    (void)state;
    pool = fixture_pool(NULL);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(another_allocator_is_not_replaced),
        cmocka_unit_test(late_install_is_refused),
        cmocka_unit_test(installs_once),
        cmocka_unit_test(record_buffers_are_pooled_and_an_idle_ssl_is_not),
        cmocka_unit_test(a_record_buffer_does_not_begin_on_a_page),
        cmocka_unit_test(resize_keeps_the_bytes_across_allocators),
        cmocka_unit_test(record_buffers_fill_the_pool_but_for_room_to_read_them_into),
        cmocka_unit_test(tls_works_at_the_hard_cap),
        cmocka_unit_test(small_blocks_go_to_their_own_pool_which_gives_them_back),
        cmocka_unit_test(threads_use_tls_after_the_pool_is_destroyed),
    };

    return cmocka_run_group_tests(tests, create_pool, NULL);
}
