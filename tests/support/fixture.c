#include "fixture.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "debug/tools.h"
#include "pool/validate.h"

weir_pool *fixture_pool(const weir_config *config)
{
    weir_config pooled = WEIR_CONFIG_INIT;

    if (config)
        pooled = *config;
    if (pooled.mode == WEIR_MODE_AUTO)
        pooled.mode = WEIR_MODE_POOLED;
    if (pooled.mode == WEIR_MODE_UNPOOLED)
        unsetenv("WEIR_OPTIONS"); /* The checks set mode=pooled there, which would win. */
    weir_pool *pool = weir_pool_create(&pooled);
    assert_non_null(pool);
    return pool;
}

weir_stats fixture_stats(weir_pool *pool)
{
    weir_stats stats = WEIR_STATS_INIT;

    assert_int_equal(weir_pool_stats(pool, &stats), 0);
    return stats;
}

void fixture_finish(weir_pool *pool)
{
    const weir_stats stats = fixture_stats(pool);
    const char *broken = weir__pool_validate(pool);

    if (broken)
        fail_msg("broken invariant: %s", broken);
    assert_int_equal(stats.live_buffers, 0);
    assert_int_equal(stats.live_bytes, 0);
    assert_int_equal(stats.raw_blocks, 0);
    weir_pool_destroy(pool);
}

int fixture_setup(void **state)
{
    *state = fixture_pool(NULL);
    return 0;
}

int fixture_teardown(void **state)
{
    fixture_finish(*state);
    return 0;
}

void fixture_tcp_ends(int ends[2])
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0);

    ends[1] = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(listener, (struct sockaddr *)&address, length), 0);
    assert_int_equal(listen(listener, 1), 0);
    assert_int_equal(getsockname(listener, (struct sockaddr *)&address, &length), 0);
    assert_int_equal(connect(ends[1], (struct sockaddr *)&address, length), 0);
    ends[0] = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
    close(listener);
}

size_t fixture_random(uint64_t *seed, size_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(*seed >> 24) % bound;
}

size_t fixture_rounds(size_t rounds)
{
    const bool slow = weir__under_valgrind() || weir__under_tsan() || fixture_emulated();

    return slow ? rounds / 20 + 1 : rounds;
}

bool fixture_emulated(void)
{
    return getenv("WEIR_TEST_EMULATED");
}
