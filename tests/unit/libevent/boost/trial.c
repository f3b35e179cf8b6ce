/* The fixture of trial.h. */
#include "trial.h"

static uint8_t byte_at(size_t offset)
{
    return (uint8_t)(offset % 251);
}

static void consume_up_to(struct trial *trial, size_t most)
{
    uint8_t bytes[4096];

    for (size_t count = 1; count > 0; most -= count) {
        count = bufferevent_read(trial->bev, bytes, most < sizeof bytes ? most : sizeof bytes);
        for (size_t i = 0; i < count; i++)
            assert_int_equal(bytes[i], byte_at(trial->received++));
    }
}

void consume(struct trial *trial)
{
    consume_up_to(trial, SIZE_MAX);
}

size_t input_length(const struct trial *trial)
{
    return evbuffer_get_length(bufferevent_get_input(trial->bev));
}

void on_read(struct bufferevent *bev, void *context)
{
    struct trial *trial = context;

    (void)bev;
    trial->reads++;
    if (input_length(trial) > trial->largest_input)
        trial->largest_input = input_length(trial);
    if (!trial->keep_input)
        consume_up_to(trial, trial->appetite ? trial->appetite : SIZE_MAX);
    if (trial->after_read)
        trial->after_read(trial);
}

static void on_write(struct bufferevent *bev, void *context)
{
    struct trial *trial = context;

    (void)bev;
    trial->writes++;
    if (trial->after_write)
        trial->after_write(trial);
}

void on_event(struct bufferevent *bev, short events, void *context)
{
    struct trial *trial = context;

    (void)bev;
    trial->error = errno;
    trial->events = events;
    trial->event_count++;
    trial->received_at_event = trial->received;
}

void attach(struct trial *trial, const int ends[2], int options)
{
    trial->peer = ends[1];
    trial->bev = bufferevent_socket_new(trial->base, ends[0], BEV_OPT_CLOSE_ON_FREE | options);
    assert_non_null(trial->bev);
    if (trial->boosted)
        assert_int_equal(weir_bufferevent_boost(trial->bev, trial->pool), 0);
    bufferevent_setcb(trial->bev, on_read, on_write, on_event, trial);
    bufferevent_enable(trial->bev, EV_READ);
}

void connect_local(struct trial *trial, int options)
{
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    attach(trial, ends, options);
}

void connect_tcp(struct trial *trial)
{
    int ends[2];

    fixture_tcp_ends(ends);
    attach(trial, ends, 0);
}

void send_bytes(struct trial *trial, size_t length)
{
    static uint8_t bytes[BURST];

    for (size_t i = 0; i < length; i++)
        bytes[i] = byte_at(trial->sent++);
    assert_int_equal(write(trial->peer, bytes, length), length);
}

void settle(struct trial *trial)
{
    event_base_loop(trial->base, EVLOOP_NONBLOCK);
}

void await_event(struct trial *trial)
{
    while (trial->event_count == 0)
        assert_int_equal(event_base_loop(trial->base, EVLOOP_ONCE), 0);
    settle(trial);
    assert_int_equal(trial->event_count, 1);
}

void detach(struct trial *trial)
{
    if (trial->bev)
        bufferevent_free(trial->bev);
    if (trial->peer >= 0)
        close(trial->peer);
    trial->bev = NULL;
    trial->peer = -1;
    settle(trial);
}

int setup_plain(void **state)
{
    struct trial *trial = test_calloc(1, sizeof *trial);

    event_set_mem_functions(malloc, realloc, free); /* The ones that fault_arm reaches. */
    trial->pool = fixture_pool(NULL);
    trial->base = event_base_new();
    trial->peer = -1;
    *state = trial;
    return 0;
}

int setup_boosted(void **state)
{
    setup_plain(state);
    ((struct trial *)*state)->boosted = true;
    return 0;
}

int teardown(void **state)
{
    struct trial *trial = *state;

    detach(trial);
    event_base_free(trial->base);
    fixture_finish(trial->pool);
    test_free(trial);
    return 0;
}

size_t fill_socket(int fd)
{
    static const uint8_t bytes[4096];
    size_t total = 0;

    for (ssize_t count; (count = send(fd, bytes, sizeof bytes, MSG_DONTWAIT)) > 0;)
        total += (size_t)count;
    return total;
}

size_t empty_socket(int fd)
{
    uint8_t bytes[4096];
    size_t total = 0;

    for (ssize_t count; (count = recv(fd, bytes, sizeof bytes, MSG_DONTWAIT)) > 0;)
        total += (size_t)count;
    return total;
}
