/* Gives OpenSSL's small blocks a pool of their own, so that they go back when clients leave. */
#include "net/tls_memory.h"

#include <errno.h>
#include <string.h>
#include <weir/openssl.h>

#include "log.h"

enum {
    MAX_CLASSES = 64,
    FREE_BYTES_A_CLASS = 64 * 1024
};

/* An idle connection is one block of over 7 KiB, a few of up to 1 KiB and dozens of tiny ones. The
 * built-in size classes would round those up by nearly 1 KiB in all, so these are closer there. */
static const struct {
    size_t step;
    size_t end;
} ranges[] = {{16, 256}, {32, 1024}, {768, 7168}, {64, 8192}};

static size_t list_classes(weir_bucket classes[MAX_CLASSES])
{
    size_t count = 0;
    size_t capacity = 0;

    for (size_t i = 0; i < sizeof(ranges) / sizeof(ranges[0]); i++) {
        while (capacity < ranges[i].end && count < MAX_CLASSES) {
            capacity += ranges[i].step;
            classes[count++] = (weir_bucket){capacity, FREE_BYTES_A_CLASS / capacity};
        }
    }
    return count;
}

weir_pool *tls_memory_install(weir_pool *pool, const weir_config *config)
{
    weir_bucket classes[MAX_CLASSES];
    weir_config small_config = WEIR_CONFIG_INIT;

    small_config.buckets = classes;
    small_config.bucket_count = list_classes(classes);
    small_config.mode = config->mode;
    small_config.arenas = config->arenas;
    small_config.decay_ms = config->decay_ms;

    weir_pool *small = weir_pool_create(&small_config);
    int result = small ? weir_openssl_install(pool) : -errno;

    if (result == 0)
        result = weir_openssl_install_small(small);
    if (result == 0)
        return small;
    weir_pool_destroy(small);
    log_error("cannot put OpenSSL's memory in the pool: %s", strerror(-result));
    return NULL;
}
