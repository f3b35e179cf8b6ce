/* A user's program, in C that is also C++: the core library through its installed header. */
#include <stdio.h>
#include <string.h>
#include <weir.h>

static bool round_trip(weir_pool *pool)
{
    char out[8] = {0};
    weir_chain *chain = weir_chain_create(pool);
    const bool intact = chain && weir_chain_append(chain, "hello", 5) == 0 &&
                        weir_chain_remove(chain, out, sizeof(out)) == 5 &&
                        strcmp(out, "hello") == 0;

    weir_chain_destroy(chain);
    return intact;
}

/* From the second turn on, this is the inline path and the library's thread-local cache. */
static bool take_and_release(weir_pool *pool)
{
    for (int turn = 0; turn < 100; turn++) {
        weir_buf *buf = weir_buf_alloc(pool, 4096);

        if (!buf)
            return false;
        memset(weir_buf_data(buf), turn, weir_buf_capacity(buf));
        weir_buf_release(buf);
    }
    return true;
}

int main(void)
{
    weir_config config = WEIR_CONFIG_INIT;
    weir_stats stats = WEIR_STATS_INIT;
    char version[32];

    snprintf(version, sizeof(version), "%d.%d.%d", WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR,
             WEIR_VERSION_PATCH);
    if (strcmp(version, weir_version()) != 0) {
        fprintf(stderr, "the headers are %s, the library is %s\n", version, weir_version());
        return 1;
    }

    weir_pool *pool = weir_pool_create(&config);
    const bool works = pool && round_trip(pool) && take_and_release(pool) &&
                       weir_pool_stats(pool, &stats) == 0 && stats.cache_hits > 0 &&
                       stats.live_bytes == 0;

    weir_pool_destroy(pool);
    puts(works ? "the core works" : "the core FAILED");
    return works ? 0 : 1;
}
