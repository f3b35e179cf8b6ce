/* What every weir header needs: error codes, the version, macros and the two central types. */
#ifndef WEIR_BASE_H
#define WEIR_BASE_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/** The first number of these headers' version. weir_version gives the running library's. */
#define WEIR_VERSION_MAJOR 1
/** The second number of these headers' version. */
#define WEIR_VERSION_MINOR 1
/** The third number of these headers' version. */
#define WEIR_VERSION_PATCH 0

#define WEIR_API __attribute__((visibility("default")))

/* The quickest kind of thread-local variable, where the C library can dlopen one. musl can't. */
#ifdef __GLIBC__
#define WEIR_TLS_MODEL __attribute__((tls_model("initial-exec")))
#else
#define WEIR_TLS_MODEL
#endif

/* WEIR_SIZED_INIT(type) is a zeroed struct with its `size` filled in. */
/* clang-format off */
#ifdef __cplusplus
#define WEIR_BEGIN_DECLS extern "C" {
#define WEIR_END_DECLS }
#define WEIR_SIZED_INIT(type) ([] { type weir_sized{}; weir_sized.size = sizeof(type); return weir_sized; }())
#else
#define WEIR_BEGIN_DECLS
#define WEIR_END_DECLS
#define WEIR_SIZED_INIT(type) {.size = sizeof(type)}
#endif
/* clang-format on */

WEIR_BEGIN_DECLS

/** A source of buffers with its own caps. Safe to use from any number of threads. */
typedef struct weir_pool weir_pool;

/** A counted block of bytes. The count is safe across threads; the bytes are yours to guard. */
typedef struct weir_buf weir_buf;

/**
 * Returns the running library's version, such as "1.1.0", in static storage. Any thread may call
 * it.
 */
WEIR_API const char *weir_version(void);

WEIR_END_DECLS

#endif
