/* A plain program on TLS bufferevents: a client sends a megabyte, and a server echoes it. It prints
 * the server's read callbacks, in how many the record lay in two pieces, and the client's. */
#include <arpa/inet.h>
#include <event2/buffer.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>

#include "scene.h"

enum {
    RECORD = 16384,
    RECORDS = 64
};

static char bytes[RECORDS * RECORD];
static size_t appetite = SIZE_MAX, echoed;
static unsigned reads, split_reads, client_reads;
static struct bufferevent *client;

static void echo(struct bufferevent *bev, void *unused)
{
    struct evbuffer *input = bufferevent_get_input(bev);

    (void)unused;
    reads++;
    split_reads += evbuffer_get_contiguous_space(input) < evbuffer_get_length(input);
    evbuffer_remove_buffer(input, bufferevent_get_output(bev), appetite);
}

static bufferevent_data_cb serve = echo;

static void check_echo(struct bufferevent *bev, void *unused)
{
    struct evbuffer *input = bufferevent_get_input(bev);
    const size_t length = evbuffer_get_length(input);

    (void)unused;
    CHECK(memcmp(evbuffer_pullup(input, -1), bytes + echoed, length) == 0);
    evbuffer_drain(input, length);
    echoed += length;
    client_reads++;
    if (echoed == (appetite < RECORD ? appetite : RECORD) * RECORDS)
        event_base_loopbreak(bufferevent_get_base(bev));
}

static void on_event(struct bufferevent *bev, short events, void *unused)
{
    (void)unused;
    CHECK(events == BEV_EVENT_CONNECTED);
    for (size_t i = 0; bev == client && i < RECORDS; i++)
        evbuffer_add_reference(bufferevent_get_output(bev), bytes + i * RECORD, RECORD, NULL, NULL);
}

static void connect_pair(int ends[2])
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0);

    ends[0] = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(listener, (void *)&address, length) == 0 && listen(listener, 1) == 0);
    CHECK(getsockname(listener, (void *)&address, &length) == 0);
    CHECK(connect(ends[0], (void *)&address, length) == 0);
    ends[1] = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    evutil_make_socket_nonblocking(ends[0]);
    close(listener);
}

static int is_corked(int fd)
{
    int corked = -1;

    getsockopt(fd, IPPROTO_TCP, TCP_CORK, &corked, &(socklen_t){sizeof corked});
    return corked;
}

static void talk(bool corks)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    struct event_base *base = event_base_new();
    int ends[2];

    SSL_CTX_set_max_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, "AECDH-AES128-SHA:@SECLEVEL=0");
    connect_pair(ends);

    struct bufferevent *server = bufferevent_openssl_socket_new(
        base, ends[1], SSL_new(context), BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);

    client = bufferevent_openssl_socket_new(base, ends[0], SSL_new(context),
                                            BUFFEREVENT_SSL_CONNECTING, BEV_OPT_CLOSE_ON_FREE);
    setsockopt(ends[1], IPPROTO_TCP, TCP_CORK, &(int){corks}, sizeof(int));
    bufferevent_setcb(server, serve, NULL, on_event, NULL);
    bufferevent_setcb(client, check_echo, NULL, on_event, NULL);
    bufferevent_enable(server, EV_READ);
    bufferevent_enable(client, EV_READ);
    CHECK(event_base_dispatch(base) == 0);
    CHECK(is_corked(ends[0]) == 0 && is_corked(ends[1]) == corks);
    printf("%u %u %u\n", reads, split_reads, client_reads);
    bufferevent_free(server);
    bufferevent_free(client);
    event_base_free(base);
    SSL_CTX_free(context);
}

static void bulk(void)
{
    talk(false);
}

static void nibble(void)
{
    appetite = 100;
    talk(false);
}

static void send_head_and_body(struct bufferevent *bev, void *unused)
{
    struct evbuffer *body = evbuffer_new();

    (void)unused;
    evbuffer_drain(bufferevent_get_input(bev), RECORD);
    evbuffer_add(body, bytes + reads * 100 + 40, 60);
    bufferevent_write(bev, bytes + reads++ * 100, 40);
    bufferevent_write_buffer(bev, body);
    evbuffer_free(body);
}

/* The server answers each record with 100 bytes, in two chains. */
static void replies(void)
{
    appetite = 100;
    serve = send_head_and_body;
    talk(false);
}

static void finish_upload(struct bufferevent *bev, void *unused)
{
    (void)unused;
    if (evbuffer_get_length(bufferevent_get_output(bev)) == 0 &&
        SSL_get_shutdown(bufferevent_openssl_get_ssl(bev)) == 0)
        SSL_shutdown(bufferevent_openssl_get_ssl(bev));
}

static void expect_nothing_unsent(struct bufferevent *bev, short events, void *unused)
{
    (void)unused;
    CHECK(events & BEV_EVENT_EOF);
    CHECK(evbuffer_get_length(bufferevent_get_output(bev)) == 0);
}

static void answer_last_record(struct bufferevent *bev, void *unused)
{
    (void)unused;
    evbuffer_drain(bufferevent_get_input(bev), RECORD);
    bufferevent_setcb(client, check_echo, finish_upload, on_event, NULL);
    bufferevent_setcb(bev, answer_last_record, NULL, expect_nothing_unsent, NULL);
    finish_upload(client, NULL);
    if (++reads == RECORDS)
        bufferevent_write(bev, bytes, RECORDS);
}

/* The client ends its side after the last record, which the server answers. */
static void upload(void)
{
    appetite = 1;
    serve = answer_last_record;
    talk(false);
}

static bool awaits_storing;

static void store(evutil_socket_t fd, short what, void *unused)
{
    (void)fd, (void)what, (void)unused;
    awaits_storing = false;
}

/* As if it kept the record in one place, from where another event of the same turn stores it. */
static void hand_record_over(struct bufferevent *bev, void *unused)
{
    CHECK(!awaits_storing);
    awaits_storing = true;
    echo(bev, unused);
    event_base_once(bufferevent_get_base(bev), -1, EV_TIMEOUT, store, NULL, NULL);
}

static void hand_over(void)
{
    serve = hand_record_over;
    talk(false);
}

static void corked(void)
{
    talk(true);
}

int main(int argc, char **argv)
{
    static const struct scene scenes[] = {
        {"bulk", bulk},     {"nibble", nibble},       {"replies", replies}, {"upload", upload},
        {"corked", corked}, {"hand-over", hand_over}, {NULL, NULL}};

    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)(i % 251);
    return play(scenes, argc, argv);
}
