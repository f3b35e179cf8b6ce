/* The rule of progress, at random: with healthy peers, and a program that keeps no buffers, every
 * byte is delivered, with no timeout and no shedding, however small the cap and large the crowd.
 *
 * The program under test has two loops on a capped pool. Its peers are streams too, on a base and a
 * pool of their own. They dawdle, but never for long.
 *
 * To search further, give a first seed and a count as arguments.
 */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>

#include "tls_fixture.h"

enum {
    CROWD_MOST = 2000,
    SHED_DELAY_MS = 400,
    WRITE_TIMEOUT_MS = 4000,
    IDLE_TIMEOUT_MS = 20000, /* It also runs while a stream waits behind the rest of the crowd. */
    DAWDLE_MOST_MS = 20,
    HICCUP_MS = 50,
    RUNNING = 1
};

static uint64_t first_seed = 1;
static size_t seed_count = 6;

/* What the program does with one connection, or a pair. */
enum job {
    ECHO,
    UPLOAD, /* It connects, and queues what it can without asking for room. */
    RELAY,
    FORWARD, /* As a relay, by hand: it reads whether or not the other side is open. */
    JOB_COUNT
};

enum security {
    PLAIN,
    TLS,
    UPGRADED,
    SECURITY_COUNT
};

/* The sets have a bit for each value that a connection may draw. */
struct plan {
    uint64_t seed;
    size_t cap, crowd, least_bytes, most_bytes;
    unsigned jobs, front_securities, back_securities;
    bool narrow;          /* Sockets have the smallest buffers. */
    bool upstream_echoes; /* Otherwise it only reads. */
    bool hiccup;          /* Its accept queue is full at first. */
    bool dawdling;
    bool pooled_openssl;
    bool cache; /* The pool is full of buffers that a room handler gives up. */
};

/* One end of a connection. Until `prelude` bytes have come in the clear, it has other handlers. */
struct end {
    struct recorder recorder;
    enum security security;
    bool is_peer, is_client;
    size_t prelude;
    unsigned resume_at;
    struct end *forwards_to;
};

/* client <-> front, the program, back <-> upstream. A job may have only one half. */
static struct task {
    struct end client, front, back, upstream;
    size_t length;
    enum job job;
    int relay_result;
} tasks[CROWD_MOST];

static struct plan plan;
static uint64_t seed;
static unsigned now_ms;
static weir_loop *loops[2];
static struct env peers;
static int listener;
static struct sockaddr_in upstream_address;
static struct task *task_by_port[65536];

static size_t draw(size_t bound)
{
    return fixture_random(&seed, bound);
}

static unsigned draw_from(unsigned set)
{
    unsigned value;

    while (!(set >> (value = (unsigned)draw(8)) & 1)) {
    }
    return value;
}

/* ---- OpenSSL's memory goes to the capped pool only for the program's own streams ---- */

static CRYPTO_malloc_fn pooled_malloc;
static CRYPTO_realloc_fn pooled_realloc;
static bool program_runs;

static void *crypto_malloc(size_t size, const char *file, int line)
{
    return program_runs && plan.pooled_openssl ? pooled_malloc(size, file, line) : malloc(size);
}

static void *crypto_realloc(void *block, size_t size, const char *file, int line)
{
    return block ? pooled_realloc(block, size, file, line) : crypto_malloc(size, file, line);
}

/* ---- The program's cache ---- */

static weir_buf *cached[4096];
static size_t cached_count;

static void fill_cache(size_t count)
{
    while (count-- && cached_count < COUNT_OF(cached) &&
           (cached[cached_count] = weir_buf_alloc(env.pool, 512 << draw(6))))
        cached_count++;
}

static void evict(weir_loop *loop, size_t bytes, void *unused)
{
    (void)loop, (void)unused;
    for (size_t done = 0; cached_count && done < bytes;) {
        weir_buf **victim = &cached[draw(cached_count)];

        done += weir_buf_capacity(*victim);
        weir_buf_release(*victim);
        *victim = cached[--cached_count];
    }
}

/* ---- Forwarding by hand ---- */

static weir_stream *destination_of(const struct end *end)
{
    return end->forwards_to->recorder.stream;
}

static void forward(weir_stream *stream, weir_chain *input, void *end)
{
    weir_stream *to = destination_of(end);
    weir_chain *output = to ? weir_stream_output(to) : NULL;

    if (!output || weir_chain_move(output, input, weir_chain_length(input)))
        weir_stream_reset(stream, -EPIPE);
    else if (!weir_stream_room(to))
        weir_stream_pause(stream);
}

static void forward_more(weir_stream *stream, void *end)
{
    (void)stream;
    if (destination_of(end))
        weir_stream_resume(destination_of(end));
}

static void forward_end(weir_stream *stream, void *end)
{
    (void)stream;
    if (destination_of(end))
        weir_stream_shutdown(destination_of(end));
}

static void note_close(weir_stream *stream, int error, void *end)
{
    recorder_handlers.on_close(stream, error, end);
}

static const weir_stream_handlers forwarding_handlers = {.size = sizeof forwarding_handlers,
                                                         .on_read = forward,
                                                         .on_drain = forward_more,
                                                         .on_eof = forward_end,
                                                         .on_close = note_close};

static void note_relayed(weir_relay *relay, int error, void *context)
{
    struct task *task = context;

    (void)relay;
    task->relay_result = error;
    task->front.recorder.stream = task->back.recorder.stream = NULL;
}

/* ---- Setting an end up ---- */

static weir_transport *create_tls(const struct end *end, int fd)
{
    weir_pool *pool = end->is_peer ? peers.pool : env.pool;
    SSL_CTX *context = end->is_client ? client_context : server_context;
    const weir_tls_role role = end->is_client ? WEIR_TLS_CLIENT : WEIR_TLS_SERVER;

    return fd < 0 ? weir_tls_upgrade_create(pool, context, role)
                  : weir_tls_transport_create(pool, fd, context, role);
}

static void upgrade(struct end *end)
{
    assert_int_equal(weir_stream_upgrade(end->recorder.stream, create_tls(end, -1)), 0);
    weir_stream_set_handlers(end->recorder.stream, &recorder_handlers, end);
}

static void take_prelude(weir_stream *stream, weir_chain *input, void *context)
{
    struct end *end = context;

    (void)stream;
    end->prelude -= weir_chain_drain(input, end->prelude);
    if (!end->prelude)
        upgrade(end);
}

static const weir_stream_handlers prelude_handlers = {
    .size = sizeof prelude_handlers, .on_read = take_prelude, .on_close = note_close};

static void dawdle(struct recorder *recorder)
{
    if (!recorder->closes && draw(8) == 0) {
        weir_stream_pause(recorder->stream);
        ((struct end *)recorder)->resume_at = now_ms + 1 + (unsigned)draw(DAWDLE_MOST_MS);
    }
}

static void attach(struct end *end, weir_loop *loop, int fd)
{
    if (plan.narrow)
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &(int){1}, sizeof(int));
    recorder_attach(&end->recorder, loop,
                    end->security == TLS ? create_tls(end, fd) : plain_transport(fd, false));

    weir_stream *stream = end->recorder.stream;

    if (end->recorder.input_use != ECHOES)
        weir_stream_set_watermarks(stream, 32 * KIB, SIZE_MAX);
    if (!end->is_peer) {
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_WRITE, WRITE_TIMEOUT_MS);
        weir_stream_set_timeout(stream, WEIR_TIMEOUT_IDLE, IDLE_TIMEOUT_MS);
    } else if (plan.dawdling) {
        end->recorder.after_callback = dawdle;
    }
}

/* `speaker` queues a prelude, unless there is no memory for one, and upgrades at once. */
static void speak_prelude(struct end *speaker, struct end *hearer)
{
    const size_t length = 1 + draw(draw(8) ? 100 : 20 * KIB);

    hearer->prelude =
        weir_stream_write(speaker->recorder.stream, pattern_at(0), length) ? 0 : length;
    upgrade(speaker);
}

static void await_prelude(struct end *hearer)
{
    if (hearer->prelude)
        weir_stream_set_handlers(hearer->recorder.stream, &prelude_handlers, hearer);
    else
        upgrade(hearer);
}

/* ---- Starting a task ---- */

static void start_front(struct task *task, weir_loop *loop)
{
    struct end *client = &task->client, *front = &task->front;
    int fds[2];

    client->security = front->security = draw_from(plan.front_securities);
    client->is_peer = client->is_client = true;
    client->recorder.to_send = task->length;
    front->recorder.input_use = task->job == ECHO ? ECHOES : CONSUMES;
    (draw(8) ? local_pair : tcp_pair)(fds);
    attach(front, loop, fds[0]);
    attach(client, peers.loop, fds[1]);
    if (front->security != UPGRADED)
        return;
    const bool client_speaks = task->job == ECHO && draw(2);

    speak_prelude(client_speaks ? client : front, client_speaks ? front : client);
    await_prelude(client_speaks ? front : client);
}

static void start_upstream(struct end *upstream, int fd)
{
    attach(upstream, peers.loop, fd);
    if (upstream->security == UPGRADED)
        await_prelude(upstream);
}

static void start_back(struct task *task, weir_loop *loop)
{
    struct end *back = &task->back, *upstream = &task->upstream;
    struct sockaddr_in from = {0};
    int fds[2] = {-1, -1};

    back->security = upstream->security = draw_from(plan.back_securities);
    back->is_client = upstream->is_peer = true;
    upstream->recorder.input_use = plan.upstream_echoes ? ECHOES : CONSUMES;
    if (plan.hiccup || draw(8) == 0) {
        fds[0] = weir_socket_connect((struct sockaddr *)&upstream_address, sizeof upstream_address);
        assert_int_equal(getsockname(fds[0], (struct sockaddr *)&from, &(socklen_t){sizeof from}),
                         0);
        task_by_port[from.sin_port] = task;
    } else {
        local_pair(fds);
    }
    attach(back, loop, fds[0]);
    if (back->security == UPGRADED)
        speak_prelude(back, upstream);
    if (fds[1] >= 0)
        start_upstream(upstream, fds[1]);
}

static void start_upload(struct recorder *recorder, size_t length)
{
    recorder->to_send = length;
    while (recorder->to_send > 1) {
        const size_t piece = smaller(recorder->to_send - 1, 1 + draw(64 * KIB));

        if (weir_stream_write(recorder->stream, pattern_at(recorder->sent), piece))
            break;
        recorder->sent += piece;
        recorder->to_send -= piece;
    }
}

static void start_forwarding(struct end *from, struct end *to)
{
    from->forwards_to = to;
    weir_stream_set_handlers(from->recorder.stream, &forwarding_handlers, from);
}

static void start_task(struct task *task)
{
    weir_loop *loop = loops[draw(2)];

    *task = (struct task){.job = draw_from(plan.jobs)};
    task->length = plan.least_bytes + draw(plan.most_bytes - plan.least_bytes + 1);
    if (task->job != UPLOAD)
        start_front(task, loop);
    if (task->job != ECHO)
        start_back(task, loop);
    if (task->job == UPLOAD) {
        start_upload(&task->back.recorder, task->length);
    } else if (task->job == FORWARD) {
        start_forwarding(&task->front, &task->back);
        start_forwarding(&task->back, &task->front);
    } else if (task->job == RELAY) {
        task->relay_result = RUNNING;
        assert_non_null(weir_relay_create(task->front.recorder.stream, task->back.recorder.stream,
                                          note_relayed, task));
    }
}

/* ---- Running a plan ---- */

static void accept_upstreams(void)
{
    struct sockaddr_in from = {0};
    socklen_t length = sizeof from;

    for (int fd; (fd = accept4(listener, (struct sockaddr *)&from, &length, SOCK_NONBLOCK)) >= 0;)
        start_upstream(&task_by_port[from.sin_port]->upstream, fd);
}

static void tend(struct end *end, size_t number)
{
    struct recorder *recorder = &end->recorder;

    if (recorder->error || recorder->timeouts[WEIR_TIMEOUT_WRITE] ||
        recorder->timeouts[WEIR_TIMEOUT_IDLE])
        fail_msg("seed %lu, task %zu of job %d: error %d or a timeout after %u ms, with %zu B free",
                 (unsigned long)plan.seed, number, tasks[number].job, recorder->error, now_ms,
                 weir_pool_headroom(env.pool));
    if (!recorder->stream)
        return;
    if (end->resume_at == now_ms)
        weir_stream_resume(recorder->stream);
    if (end == &tasks[number].upstream && recorder->eofs)
        weir_stream_shutdown(recorder->stream);
}

/* Returns true while the task goes on. */
static bool tend_task(size_t number)
{
    struct task *task = &tasks[number];
    struct end *const ends[] = {&task->front, &task->back, &task->client, &task->upstream};
    bool goes_on = false;

    if (task->relay_result < 0)
        fail_msg("seed %lu, task %zu: the relay ended with %d after %u ms, with %zu B free",
                 (unsigned long)plan.seed, number, task->relay_result, now_ms,
                 weir_pool_headroom(env.pool));
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        tend(ends[i], number);
        goes_on |= ends[i]->recorder.stream != NULL;
    }
    return goes_on;
}

static void check_delivered(const struct task *task)
{
    const struct recorder *sender =
        task->job == UPLOAD ? &task->back.recorder : &task->client.recorder;
    const bool comes_back = task->job == ECHO || plan.upstream_echoes;

    assert_int_equal(sender->sent, task->length);
    assert_int_equal(comes_back ? sender->received : task->upstream.recorder.received,
                     task->length);
}

static void set_up(void)
{
    struct sockaddr *address = (struct sockaddr *)&upstream_address;

    system_reset();
    seed = plan.seed;
    /* Each size class in use holds an OS page, so what is small depends on that. */
    plan.cap = larger(plan.cap, 128 * (size_t)sysconf(_SC_PAGESIZE));
    assert_int_equal(weir_pool_set_caps(env.pool, 0, plan.cap), 0);
    peers.pool = fixture_pool(NULL);
    peers.base = event_base_new();
    peers.loop = weir_loop_create(peers.base, peers.pool);
    env.base = event_base_new();
    for (size_t i = 0; i < 2; i++) {
        loops[i] = weir_loop_create(env.base, env.pool);
        weir_loop_set_shed_delay(loops[i], SHED_DELAY_MS);
    }
    if (plan.cache) {
        weir_loop_set_room_handler(loops[0], evict, NULL);
        fill_cache(SIZE_MAX);
    }
    upstream_address =
        (struct sockaddr_in){.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    assert_int_equal(weir_socket_listen(address, sizeof upstream_address, 0, &listener, 1), 0);
    assert_int_equal(getsockname(listener, address, &(socklen_t){sizeof upstream_address}), 0);
    if (plan.hiccup)
        assert_int_equal(listen(listener, 0), 0);
}

static void tear_down(void)
{
    close(listener);
    for (size_t i = 0; i < 2; i++)
        weir_loop_destroy(loops[i]);
    weir_loop_destroy(peers.loop);
    event_base_free(peers.base);
    event_base_free(env.base);
    fixture_finish(peers.pool);
    evict(NULL, SIZE_MAX, NULL);
    assert_int_equal(fixture_stats(env.pool).live_buffers, 0);
    weir_pool_trim(env.pool, 0);
}

static size_t crowd_that_fits(size_t crowd)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    return smaller(fixture_rounds(crowd), (limit.rlim_cur - 100) / 4);
}

static void run_plan(struct plan chosen)
{
    const size_t crowd = crowd_that_fits(chosen.crowd);
    size_t started = 0, running = 1;

    plan = chosen;
    set_up();
    for (now_ms = 1; running || started < crowd; now_ms++) {
        /* Most come in one burst, and the rest in waves. */
        for (size_t count = started ? draw(40) : crowd - draw(crowd / 4 + 1);
             count && started < crowd; count--)
            start_task(&tasks[started++]);
        if (plan.cache && weir_pool_headroom(env.pool) > plan.cap / 4)
            fill_cache(4);
        if (plan.hiccup && now_ms == HICCUP_MS)
            assert_int_equal(listen(listener, CROWD_MOST), 0);
        if (!plan.hiccup || now_ms >= HICCUP_MS)
            accept_upstreams();
        program_runs = true;
        tick();
        program_runs = false;
        system_advance(peers.base, 0);
        running = 0;
        for (size_t i = 0; i < started; i++)
            running += tend_task(i);
    }
    for (size_t i = 0; i < crowd; i++)
        check_delivered(&tasks[i]);
    tear_down();
}

static struct plan random_plan(uint64_t number)
{
    static const size_t crowds[] = {20, 100, 300, 300, 700, CROWD_MOST};
    struct plan made = {.seed = number, .least_bytes = 1};

    seed = ~number;
    made.cap = 512 * KIB << draw(2) * draw(5);
    made.crowd = crowds[draw(COUNT_OF(crowds))];
    made.jobs = 1 + (unsigned)draw((1 << JOB_COUNT) - 1);
    made.front_securities = 1 + (unsigned)draw((1 << SECURITY_COUNT) - 1);
    made.back_securities = 1 + (unsigned)draw((1 << SECURITY_COUNT) - 1);
    made.narrow = draw(2);
    made.most_bytes = smaller((made.narrow ? 20 : 40) * MIB / made.crowd, 400 * KIB);
    made.upstream_echoes = draw(3);
    made.hiccup = draw(4) == 0;
    made.dawdling = draw(3);
    made.pooled_openssl = draw(2);
    made.cache = draw(4) == 0;
    return made;
}

TEST(healthy_peers_get_every_byte_whatever_the_cap_and_the_crowd)
{
    for (size_t i = 0; i < larger(fixture_rounds(seed_count), 1); i++)
        run_plan(random_plan(first_seed + i));
}

/* Their records have begun, and nothing that is read of them can go on yet. */
TEST(tls_clients_are_forwarded_to_an_upstream_that_is_slow_to_accept)
{
    run_plan((struct plan){.cap = MIB,
                           .crowd = 1000,
                           .least_bytes = 1,
                           .most_bytes = 10000,
                           .jobs = 1 << FORWARD,
                           .front_securities = 1 << TLS | 1 << UPGRADED,
                           .back_securities = 1 << TLS,
                           .narrow = true,
                           .upstream_echoes = true,
                           .hiccup = true});
}

TEST(a_thousand_relays_at_once_reach_a_tls_upstream)
{
    for (enum job job = RELAY; job <= FORWARD; job++)
        run_plan((struct plan){.cap = 4 * MIB,
                               .crowd = 1000,
                               .least_bytes = 100000,
                               .most_bytes = 100000,
                               .jobs = 1U << job,
                               .front_securities = 1 << PLAIN,
                               .back_securities = 1 << TLS,
                               .pooled_openssl = true});
}

static int start_group(void **state)
{
    CRYPTO_free_fn pooled_free;
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = smaller(limit.rlim_max, 5 * CROWD_MOST);
    setrlimit(RLIMIT_NOFILE, &limit);
    env.pool = fixture_pool(NULL);
    assert_int_equal(weir_openssl_install(env.pool), 0);
    CRYPTO_get_mem_functions(&pooled_malloc, &pooled_realloc, &pooled_free);
    assert_true(CRYPTO_set_mem_functions(crypto_malloc, crypto_realloc, pooled_free));
    return make_contexts(state);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(healthy_peers_get_every_byte_whatever_the_cap_and_the_crowd),
        cmocka_unit_test(tls_clients_are_forwarded_to_an_upstream_that_is_slow_to_accept),
        cmocka_unit_test(a_thousand_relays_at_once_reach_a_tls_upstream),
    };

    if (argc == 3) {
        first_seed = strtoull(argv[1], NULL, 10);
        seed_count = strtoull(argv[2], NULL, 10);
        cmocka_set_test_filter("healthy*");
    }
    return cmocka_run_group_tests(tests, start_group, free_contexts);
}
