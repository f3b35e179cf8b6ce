/* A user's program, in C that is also C++: both plugins through their installed headers. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <openssl/ssl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir.h>
#include <weir/event.h>
#include <weir/openssl.h>

static bool openssl_uses(weir_pool *pool)
{
    weir_stats stats = WEIR_STATS_INIT;

    if (weir_openssl_install(pool) != 0)
        return false;
    void *record = OPENSSL_malloc(SSL3_RT_MAX_PLAIN_LENGTH);
    const bool used = record && weir_pool_stats(pool, &stats) == 0 && stats.raw_blocks == 1;

    OPENSSL_free(record);
    return used;
}

/* Without the boost, libevent reads 4,096 bytes a turn. */
static bool boosted_read_is_large(weir_pool *pool)
{
    static const char message[16384] = {0};
    int pair[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) != 0)
        return false;
    struct event_base *base = event_base_new();
    struct bufferevent *bev = bufferevent_socket_new(base, pair[0], BEV_OPT_CLOSE_ON_FREE);
    const bool large = weir_bufferevent_boost(bev, pool) == 0 &&
                       bufferevent_enable(bev, EV_READ) == 0 &&
                       write(pair[1], message, sizeof(message)) == (ssize_t)sizeof(message) &&
                       event_base_loop(base, EVLOOP_ONCE) == 0 &&
                       evbuffer_get_length(bufferevent_get_input(bev)) > 4096;

    bufferevent_free(bev);
    event_base_free(base);
    close(pair[1]);
    return large;
}

int main(void)
{
    weir_pool *pool = weir_pool_create(NULL);
    const char *failed = !pool                           ? "the pool"
                         : !openssl_uses(pool)           ? "OpenSSL's hooks"
                         : weir_event_install(pool) != 0 ? "libevent's hooks"
                         : !boosted_read_is_large(pool)  ? "the boost"
                                                         : NULL;

    weir_pool_destroy(pool);
    if (failed)
        fprintf(stderr, "%s FAILED\n", failed);
    else
        puts("the plugins work");
    return failed ? 1 : 0;
}
