/* A plugin that links the static library. */
#include <weir.h>

int use_a_pool(bool background_thread, bool destroy);

int use_a_pool(bool background_thread, bool destroy)
{
    static weir_pool *kept[2];
    weir_config config = WEIR_CONFIG_INIT;

    config.background_thread = background_thread;
    config.decay_ms = 4;
    weir_pool *pool = weir_pool_create(&config);
    weir_buf *buf = pool ? weir_buf_alloc(pool, 100) : NULL;

    weir_buf_release(buf);
    if (destroy)
        weir_pool_destroy(pool);
    else
        kept[background_thread] = pool;
    return buf && (destroy || kept[background_thread]) ? 0 : -1;
}
