#include "rig.h"

#include <dirent.h>
#include <netinet/in.h>
#include <poll.h>

enum {
    PATTERN_PERIOD = 65521,
    SWEEP_BYTES = 40000
};

struct rig rig;
static size_t descriptors_at_start;

static size_t count_descriptors(void)
{
    DIR *directory = opendir("/proc/self/fd");
    size_t count = 0;

    assert_non_null(directory);
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

void rig_start(const weir_config *config)
{
    system_reset();
    descriptors_at_start = count_descriptors();
    rig.pool = fixture_pool(config);
    rig.base = event_base_new();
    rig.loop = weir_loop_create(rig.base, rig.pool);
    assert_non_null(rig.loop);
}

void rig_finish(void)
{
    system_recover();
    weir_loop_destroy(rig.loop);
    event_base_free(rig.base);
    fixture_finish(rig.pool);
    assert_int_equal(count_descriptors(), descriptors_at_start);
}

void rig_restart_capped(size_t hard_cap)
{
    weir_config config = WEIR_CONFIG_INIT;

    config.hard_cap = hard_cap;
    rig_finish();
    rig_start(&config);
}

int rig_setup(void **state)
{
    (void)state;
    rig_start(NULL);
    return 0;
}

int rig_teardown(void **state)
{
    (void)state;
    /* A test that failed left streams whose probes are gone. */
    if (rig.loop && rig_stats().streams) {
        print_error("streams are left open\n");
        return -1;
    }
    rig_finish();
    return 0;
}

void rig_run(void)
{
    system_run(rig.base);
}

void rig_advance(unsigned ms)
{
    system_advance(rig.base, ms);
}

weir_io_stats rig_stats(void)
{
    weir_io_stats stats = WEIR_IO_STATS_INIT;

    assert_int_equal(weir_loop_stats(rig.loop, &stats), 0);
    return stats;
}

static weir_buf *ballast[4096];
static size_t ballast_count;

void leave_headroom(size_t headroom)
{
    while (weir_pool_headroom(rig.pool) > headroom &&
           (ballast[ballast_count] = weir_buf_alloc(rig.pool, 8 * KIB)))
        ballast_count++;
}

void release_ballast(void)
{
    weir_buf_release_many(ballast, ballast_count);
    ballast_count = 0;
}

void local_pair(int fds[2])
{
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
}

void tcp_pair(int fds[2])
{
    struct sockaddr_in ip = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct sockaddr *address = (struct sockaddr *)&ip;
    socklen_t length = sizeof ip;
    int listening;

    assert_int_equal(weir_socket_listen(address, length, 0, &listening, 1), 0);
    assert_int_equal(getsockname(listening, address, &length), 0);
    fds[1] = weir_socket_connect(address, length);
    assert_int_equal(poll(&(struct pollfd){.fd = listening, .events = POLLIN}, 1, 5000), 1);
    fds[0] = accept4(listening, NULL, NULL, SOCK_NONBLOCK);
    assert_true(fds[0] >= 0 && fds[1] >= 0);
    close(listening);
}

const uint8_t *pattern_at(size_t offset)
{
    static uint8_t bytes[PATTERN_PERIOD + PATTERN_SPAN];
    static uint64_t seed;

    if (!seed) {
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = i < PATTERN_PERIOD ? (uint8_t)fixture_random(&seed, 256)
                                          : bytes[i - PATTERN_PERIOD];
    }
    return bytes + offset % PATTERN_PERIOD;
}

size_t peer_send(struct peer *peer, size_t most)
{
    const ssize_t length = write(peer->fd, pattern_at(peer->sent), smaller(most, PATTERN_SPAN));

    if (length < 0)
        return 0;
    peer->sent += (size_t)length;
    return (size_t)length;
}

size_t peer_receive(struct peer *peer)
{
    static uint8_t bytes[PATTERN_SPAN];
    const ssize_t length = read(peer->fd, bytes, sizeof bytes);

    peer->eof |= length == 0;
    if (length < 0 && errno != EAGAIN)
        peer->error = errno;
    if (length <= 0)
        return 0;
    assert_true(memcmp(bytes, pattern_at(peer->received), (size_t)length) == 0);
    peer->received += (size_t)length;
    return (size_t)length;
}

void peer_flood(struct peer *peer, size_t most)
{
    for (size_t length; most && (length = peer_send(peer, most)); most -= length)
        rig_run();
}

void peer_drain(struct peer *peer)
{
    do
        rig_run();
    while (peer_receive(peer));
}

static void called(struct probe *probe, unsigned *count)
{
    assert_int_equal(probe->closes, 0);
    ++*count;
    if (probe->after_callback)
        probe->after_callback(probe);
}

static void send_more(struct probe *probe)
{
    const size_t room = smaller(weir_stream_room(probe->stream), PATTERN_SPAN);
    const size_t length = smaller(probe->to_send, room);

    if (!length)
        return;
    if (weir_stream_write(probe->stream, pattern_at(probe->sent), length)) {
        weir_stream_wait_for_memory(probe->stream);
        return;
    }
    probe->sent += length;
    probe->to_send -= length;
    if (!probe->to_send)
        weir_stream_shutdown(probe->stream);
}

static void on_open(weir_stream *stream, void *context)
{
    struct probe *probe = context;

    assert_ptr_equal(stream, probe->stream);
    send_more(probe);
    called(probe, &probe->opens);
}

static void consume(struct probe *probe, weir_chain *input)
{
    while (weir_chain_length(input)) {
        const weir_slice slice = weir_chain_slice_at(input, 0);

        assert_true(memcmp(slice.data, pattern_at(probe->received), slice.length) == 0);
        probe->received += weir_chain_drain(input, slice.length);
    }
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct probe *probe = context;

    probe->offered = weir_chain_length(input);
    assert_true(probe->offered > 0);
    if (probe->habit == CONSUMES) {
        consume(probe, input);
    } else if (probe->habit == ECHOES) {
        weir_chain *output = weir_stream_output(stream);

        if (!output || weir_chain_move(output, input, probe->offered))
            weir_stream_wait_for_memory(stream);
    }
    called(probe, &probe->reads);
}

static void on_drain(weir_stream *stream, void *context)
{
    struct probe *probe = context;

    assert_true(weir_stream_room(stream) > 0);
    send_more(probe);
    called(probe, &probe->drains);
}

static void on_eof(weir_stream *stream, void *context)
{
    struct probe *probe = context;

    if (probe->habit == ECHOES)
        weir_stream_shutdown(stream);
    called(probe, &probe->eofs);
}

static void on_timeout(weir_stream *stream, weir_timeout timeout, void *context)
{
    struct probe *probe = context;

    (void)stream;
    called(probe, &probe->timeouts[timeout]);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct probe *probe = context;

    (void)stream;
    probe->error = error;
    called(probe, &probe->closes);
    probe->stream = NULL;
}

const weir_stream_handlers probe_handlers = {
    sizeof probe_handlers, on_open, on_read, on_drain, on_eof, on_timeout, on_close};

void probe_attach(struct probe *probe, weir_loop *loop, weir_transport *transport)
{
    probe->peer.fd = -1;
    while (!(probe->stream = weir_stream_create(loop, transport, &probe_handlers, probe)))
        assert_int_equal(errno, ENOMEM);
}

void probe_open_on(struct probe *probe, weir_loop *loop, const int fds[2])
{
    probe_attach(probe, loop, weir_socket_transport_create(fds[0]));
    probe->peer.fd = fds[1];
    rig_run();
}

void probe_open(struct probe *probe)
{
    int fds[2];

    local_pair(fds);
    probe_open_on(probe, rig.loop, fds);
}

void probe_write(struct probe *probe, size_t length)
{
    for (size_t piece; length; length -= piece, probe->sent += piece) {
        piece = smaller(length, PATTERN_SPAN);
        assert_int_equal(weir_stream_write(probe->stream, pattern_at(probe->sent), piece), 0);
    }
}

void probe_finish(struct probe *probe)
{
    weir_stream_destroy(probe->stream);
    probe->stream = NULL;
    if (probe->peer.fd >= 0)
        close(probe->peer.fd);
}

weir_transport *plain_transport(int fd, bool is_client)
{
    (void)is_client;
    return weir_socket_transport_create(fd);
}

static void join(transport_fn *make, struct probe *client, struct probe *server)
{
    int fds[2];

    local_pair(fds);
    for (int i = 0; i < 2; i++) {
        weir_transport *transport;

        while (!(transport = make(fds[i], i == 0)))
            assert_int_equal(errno, ENOMEM);
        probe_attach(i == 0 ? client : server, rig.loop, transport);
    }
}

static void on_relayed(weir_relay *relay, int error, void *result)
{
    (void)relay;
    *(int *)result = error;
}

bool rig_round_trip(transport_fn *make, size_t length)
{
    struct probe client = {.to_send = length}, front = {0}, back = {0}, echo = {.habit = ECHOES};
    int relayed = 1;

    join(make, &client, &front);
    join(make, &back, &echo);
    weir_stream_set_watermarks(client.stream, 32 * KIB, SIZE_MAX);
    while (!weir_relay_create(front.stream, back.stream, on_relayed, &relayed))
        assert_int_equal(errno, ENOMEM);
    rig_advance(1000);
    assert_int_equal(rig_stats().streams, 0);
    assert_true(client.closes == 1 && echo.closes == 1 && relayed <= 0);
    return client.received == length && !client.error && !echo.error && !relayed;
}

/* Under the slow tools, a sample of the faults. */
static unsigned sweep_step(void)
{
    return (unsigned)(20 / fixture_rounds(20));
}

void sweep_calls(transport_fn *make, unsigned calls, int error, bool fatal)
{
    for (unsigned n = 0;; n += sweep_step()) {
        system_fail(calls, n, 1, error);

        const bool whole = rig_round_trip(make, SWEEP_BYTES);
        const bool struck = system_recover();

        if (!whole && !(struck && fatal))
            fail_msg("error %d at call %u lost the transfer", error, n);
        if (!struck) {
            assert_true(n > 0);
            return;
        }
    }
}

void sweep_allocations(transport_fn *make)
{
    weir_config config = WEIR_CONFIG_INIT;
    bool struck = true;

    config.mode = WEIR_MODE_UNPOOLED;
    for (unsigned n = 0; struck; n += sweep_step()) {
        /* A new loop, which has no spare chains. */
        rig_finish();
        rig_start(&config);
        fault_arm(n);

        const bool whole = rig_round_trip(make, SWEEP_BYTES);

        struck = fault_disarm();
        if (!whole || (!struck && n == 0))
            fail_msg("allocation %u lost the transfer", n);
    }
}
