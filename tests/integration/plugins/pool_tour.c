/* Takes a pool through all that makes a system call, on each backing, and prints two pools as one
 * Prometheus page. test_confined.py runs it under a filter. */
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <weir.h>

static void require(bool holds, const char *what)
{
    if (!holds) {
        perror(what);
        exit(1);
    }
}

static void use_buffers(weir_pool *pool)
{
    for (size_t size = 64; size <= 32 << 20; size *= 2) {
        for (int again = 0; again < 2; again++) {
            weir_buf *buf = weir_buf_alloc_with(pool, size, 0, WEIR_BUF_ZEROED);

            require(buf && !memchr(weir_buf_data(buf), 1, size), "a zeroed buffer");
            memset(weir_buf_data(buf), 1, size / 2);
            weir_buf_release(buf);
        }
    }
    void *block = weir_raw_resize(pool, NULL, 3 << 20);

    block = weir_raw_resize(pool, block, 40 << 20);
    require(block, "a growing block");
    weir_raw_free(block);
}

static weir_pool *tour(const char *options)
{
    weir_config config = WEIR_CONFIG_INIT;
    int status = -1;

    require(weir_config_parse(&config, options, NULL, 0) == 0, options);
    weir_pool *pool = weir_pool_create(&config);

    require(pool, options);
    use_buffers(pool);
    if (fork() == 0) {
        use_buffers(pool);
        _exit(0);
    }
    require(wait(&status) > 0 && status == 0, "the child");
    weir_pool_trim(pool, 0);
    return pool;
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        weir_pool_destroy(tour(argv[i]));

    weir_pool *const pools[] = {tour("mode=pooled"), tour("mode=pooled")};
    const char *const names[] = {"first", "the \"second\""};

    require(weir_pools_dump_prometheus(pools, names, 2, stdout) == 0, "the page");
    weir_pool_destroy(pools[0]);
    weir_pool_destroy(pools[1]);
    return 0;
}
