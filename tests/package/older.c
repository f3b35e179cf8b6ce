/* Gives the libraries each struct that begins with its size, as today's headers have it. The
 * `growth` check runs it against libraries whose structs are longer. Each struct ends where a
 * forbidden page begins, so a library that touches its own new members crashes. */
#undef NDEBUG
#include <assert.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <weir.h>
#include <weir/event.h>

#define AT_EDGE(type) ((type *)at_edge(sizeof(type)))

static void *at_edge(size_t size)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    assert(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    return memcpy(pages + page - size, &size, sizeof size);
}

static void *map(void *context, size_t length, size_t alignment, int *fd)
{
    (void)context, (void)fd;
    return aligned_alloc(alignment, length);
}

static void unmap(void *context, void *base, size_t length, int fd)
{
    (void)context, (void)length, (void)fd;
    free(base);
}

static void note_close(weir_stream *stream, int error, void *result)
{
    (void)stream;
    *(int *)result = error;
}

static void use_a_stream(weir_pool *pool)
{
    struct event_base *base = event_base_new();
    weir_loop *loop = weir_loop_create(base, pool);
    weir_stream_handlers *handlers = AT_EDGE(weir_stream_handlers);
    weir_transport_ops *ops = AT_EDGE(weir_transport_ops);
    weir_io_stats *stats = AT_EDGE(weir_io_stats);
    int fds[2], result = 1;

    assert(socketpair(AF_UNIX, SOCK_STREAM, 0, fds) == 0);
    weir_transport *transport = weir_socket_transport_create(fds[0]);

    *ops = *transport->ops;
    ops->size = sizeof *ops;
    ops->self = transport->ops = ops;
    handlers->on_close = note_close;

    weir_stream *stream = weir_stream_create(loop, transport, handlers, &result);
    weir_budget *budget = weir_budget_create(AT_EDGE(weir_budget_limits));

    assert(stream && budget && weir_stream_set_budget(stream, budget) == 0);
    weir_budget_release(budget);
    assert(weir_stream_add_filter(stream, AT_EDGE(weir_filter), NULL) == 0);
    assert(weir_stream_write(stream, "abc", 3) == 0);
    weir_stream_close(stream, 0);
    event_base_dispatch(base);
    assert(result == 0 && weir_loop_stats(loop, stats) == 0);
    assert(stats->written_bytes == 3 && stats->size == sizeof *stats);
    weir_loop_destroy(loop);
    event_base_free(base);
}

int main(void)
{
    weir_config *config = AT_EDGE(weir_config);
    weir_backing *backing = AT_EDGE(weir_backing);
    weir_stats *stats = AT_EDGE(weir_stats);

    backing->map = map;
    backing->unmap = unmap;
    config->custom_backing = backing;
    assert(weir_config_parse(config, "hard_cap=64M", NULL, 0) == 0);
    assert(config->size == sizeof *config && weir_config_check(config, NULL, 0) == 0);

    weir_pool *pool = weir_pool_create(config);
    weir_account *account = weir_account_create(AT_EDGE(weir_account_config));

    assert(pool && account);
    use_a_stream(pool);
    assert(weir_pool_stats(pool, stats) == 0 && stats->hard_cap == 64 << 20);
    assert(weir_pool_part_stats(pool, WEIR_PART_ARENA, 0, stats) == 0);
    weir_account_destroy(account);
    weir_pool_destroy(pool);
    return 0;
}
