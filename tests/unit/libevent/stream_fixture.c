#include "stream_fixture.h"

#include <dirent.h>
#include <linux/filter.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum {
    PATTERN_PERIOD = 65521,
    SWEEP_BYTES = 40000
};

struct env env;
static size_t descriptors_at_start;

size_t count_descriptors(void)
{
    DIR *directory = opendir("/proc/self/fd");
    size_t count = 0;

    assert_non_null(directory);
    while (readdir(directory))
        count++;
    closedir(directory);
    return count;
}

void env_start(const weir_config *config)
{
    system_reset();
    descriptors_at_start = count_descriptors();
    env.pool = fixture_pool(config);
    env.base = event_base_new();
    env.loop = weir_loop_create(env.base, env.pool);
    assert_non_null(env.loop);
}

void env_finish(void)
{
    system_recover();
    weir_loop_destroy(env.loop);
    event_base_free(env.base);
    fixture_finish(env.pool);
    assert_int_equal(count_descriptors(), descriptors_at_start);
}

void env_restart_capped(size_t hard_cap)
{
    weir_config config = WEIR_CONFIG_INIT;

    config.hard_cap = hard_cap;
    env_finish();
    env_start(&config);
}

int env_setup(void **state)
{
    (void)state;
    env_start(NULL);
    return 0;
}

int env_teardown(void **state)
{
    (void)state;
    /* A test that failed left streams whose recorders are gone. */
    if (env.loop && loop_stats().streams) {
        print_error("streams are left open\n");
        return -1;
    }
    env_finish();
    return 0;
}

void run_until_quiet(void)
{
    system_run(env.base);
}

void advance_clock(unsigned ms)
{
    system_advance(env.base, ms);
}

void tick(void)
{
    usleep(1000);
    advance_clock(1);
}

weir_io_stats loop_stats(void)
{
    weir_io_stats stats = WEIR_IO_STATS_INIT;

    assert_int_equal(weir_loop_stats(env.loop, &stats), 0);
    return stats;
}

static weir_buf *filler[4096];
static size_t filler_count;

void leave_headroom(size_t headroom)
{
    /* Cached buffers may hide free pages, which a loop with waiting streams would find. */
    do {
        while (weir_pool_headroom(env.pool) > headroom &&
               (filler[filler_count] = weir_buf_alloc(env.pool, 8 * KIB)))
            filler_count++;
    } while (weir_pool_trim(env.pool, 0) && weir_pool_headroom(env.pool) > headroom);
}

void exhaust_pool(void)
{
    leave_headroom(0);
    for (size_t size = 64 * KIB; size >= 512; size -= larger(size / 8, 16)) {
        while ((filler[filler_count] = weir_buf_alloc(env.pool, size)))
            assert_true(++filler_count < COUNT_OF(filler));
    }
    while ((filler[filler_count] = weir_buf_alloc(env.pool, 512)))
        assert_true(++filler_count < COUNT_OF(filler));
}

void release_filler(void)
{
    weir_buf_release_many(filler, filler_count);
    filler_count = 0;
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

int unacknowledged_bytes(int fd)
{
    int count = 0;

    assert_int_equal(syscall(SYS_ioctl, fd, TIOCOUTQ, &count), 0); /* Past withholding.c. */
    return count;
}

void close_with_reset(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(fd);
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

void peer_reset(struct peer *peer)
{
    for (unsigned ms = 0; unacknowledged_bytes(peer->fd); usleep(1000))
        assert_true(++ms < 20000);
    close_with_reset(peer->fd);
    peer->fd = -1;
}

void peer_vanish(struct peer *peer)
{
    struct sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
    const struct sock_fprog filter = {.len = 1, .filter = &drop};

    assert_int_equal(setsockopt(peer->fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter), 0);
}

void peer_flood(struct peer *peer, size_t most)
{
    for (size_t length; most && (length = peer_send(peer, most)); most -= length)
        run_until_quiet();
}

void peer_drain(struct peer *peer)
{
    do
        run_until_quiet();
    while (peer_receive(peer));
}

static void called(struct recorder *recorder, unsigned *count)
{
    assert_int_equal(recorder->closes, 0);
    ++*count;
    if (recorder->after_callback)
        recorder->after_callback(recorder);
}

static void send_more(struct recorder *recorder)
{
    const size_t room = smaller(weir_stream_room(recorder->stream), PATTERN_SPAN);
    const size_t length = smaller(recorder->to_send, room);

    if (!length)
        return;
    if (weir_stream_write(recorder->stream, pattern_at(recorder->sent), length)) {
        weir_stream_wait_for_memory(recorder->stream);
        return;
    }
    recorder->sent += length;
    recorder->to_send -= length;
    if (!recorder->to_send)
        weir_stream_shutdown(recorder->stream);
}

static void on_open(weir_stream *stream, void *context)
{
    struct recorder *recorder = context;

    assert_ptr_equal(stream, recorder->stream);
    send_more(recorder);
    called(recorder, &recorder->opens);
}

static void consume(struct recorder *recorder, weir_chain *input)
{
    while (weir_chain_length(input)) {
        const weir_slice slice = weir_chain_slice_at(input, 0);

        assert_true(memcmp(slice.data, pattern_at(recorder->received), slice.length) == 0);
        recorder->received += weir_chain_drain(input, slice.length);
    }
}

static void on_read(weir_stream *stream, weir_chain *input, void *context)
{
    struct recorder *recorder = context;

    recorder->offered = weir_chain_length(input);
    assert_true(recorder->offered > 0);
    if (recorder->input_use == CONSUMES) {
        consume(recorder, input);
    } else if (recorder->input_use == ECHOES) {
        weir_chain *output = weir_stream_output(stream);

        if (!output || weir_chain_move(output, input, recorder->offered))
            weir_stream_wait_for_memory(stream);
    }
    called(recorder, &recorder->reads);
}

static void on_drain(weir_stream *stream, void *context)
{
    struct recorder *recorder = context;

    assert_true(weir_stream_room(stream) > 0);
    send_more(recorder);
    called(recorder, &recorder->drains);
}

static void on_eof(weir_stream *stream, void *context)
{
    struct recorder *recorder = context;

    if (recorder->input_use == ECHOES)
        weir_stream_shutdown(stream);
    called(recorder, &recorder->eofs);
}

static void on_timeout(weir_stream *stream, weir_timeout timeout, void *context)
{
    struct recorder *recorder = context;

    (void)stream;
    called(recorder, &recorder->timeouts[timeout]);
}

static void on_close(weir_stream *stream, int error, void *context)
{
    struct recorder *recorder = context;

    (void)stream;
    recorder->error = error;
    called(recorder, &recorder->closes);
    recorder->stream = NULL;
}

const weir_stream_handlers recorder_handlers = {
    sizeof recorder_handlers, on_open, on_read, on_drain, on_eof, on_timeout, on_close};

void recorder_attach(struct recorder *recorder, weir_loop *loop, weir_transport *transport)
{
    recorder->peer.fd = -1;
    while (!(recorder->stream = weir_stream_create(loop, transport, &recorder_handlers, recorder)))
        assert_int_equal(errno, ENOMEM);
}

void recorder_open_on(struct recorder *recorder, weir_loop *loop, const int fds[2])
{
    recorder_attach(recorder, loop, weir_socket_transport_create(fds[0]));
    recorder->peer.fd = fds[1];
    run_until_quiet();
}

void recorder_open(struct recorder *recorder)
{
    int fds[2];

    local_pair(fds);
    recorder_open_on(recorder, env.loop, fds);
}

void recorder_open_tcp(struct recorder *recorder)
{
    int fds[2];

    tcp_pair(fds);
    recorder_open_on(recorder, env.loop, fds);
}

void recorder_write(struct recorder *recorder, size_t length)
{
    for (size_t piece; length; length -= piece, recorder->sent += piece) {
        piece = smaller(length, PATTERN_SPAN);
        assert_int_equal(weir_stream_write(recorder->stream, pattern_at(recorder->sent), piece), 0);
    }
}

int recorder_write_file(struct recorder *recorder, size_t length)
{
    const int file = memfd_create("pattern", 0);
    weir_chain *output = weir_stream_output(recorder->stream);

    for (size_t at = 0; at < recorder->sent + length; at += PATTERN_SPAN)
        assert_int_equal(write(file, pattern_at(at), PATTERN_SPAN), PATTERN_SPAN);
    assert_int_equal(weir_chain_append_file(output, file, (off_t)recorder->sent, length), 0);
    recorder->sent += length;
    return file;
}

void recorder_finish(struct recorder *recorder)
{
    weir_stream_destroy(recorder->stream);
    recorder->stream = NULL;
    if (recorder->peer.fd >= 0)
        close(recorder->peer.fd);
}

weir_transport *plain_transport(int fd, bool is_client)
{
    (void)is_client;
    return weir_socket_transport_create(fd);
}

static void join(transport_fn *make, struct recorder *client, struct recorder *server)
{
    int fds[2];

    local_pair(fds);
    for (int i = 0; i < 2; i++) {
        weir_transport *transport;

        while (!(transport = make(fds[i], i == 0)))
            assert_int_equal(errno, ENOMEM);
        recorder_attach(i == 0 ? client : server, env.loop, transport);
    }
}

static void on_relayed(weir_relay *relay, int error, void *result)
{
    (void)relay;
    *(int *)result = error;
}

bool round_trip(transport_fn *make, size_t length)
{
    struct recorder client = {.to_send = length}, front = {0}, back = {0},
                    echo = {.input_use = ECHOES};
    int relayed = 1;

    join(make, &client, &front);
    join(make, &back, &echo);
    weir_stream_set_watermarks(client.stream, 32 * KIB, SIZE_MAX);
    while (!weir_relay_create(front.stream, back.stream, on_relayed, &relayed))
        assert_int_equal(errno, ENOMEM);
    advance_clock(1000);
    assert_int_equal(loop_stats().streams, 0);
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

        const bool whole = round_trip(make, SWEEP_BYTES);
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
        env_finish();
        env_start(&config);
        fault_arm(n);

        const bool whole = round_trip(make, SWEEP_BYTES);

        struck = fault_disarm();
        if (!whole || (!struck && n == 0))
            fail_msg("allocation %u lost the transfer", n);
    }
}
