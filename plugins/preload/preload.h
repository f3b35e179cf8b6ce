/* The parts of libweir-preload.so. Each library that it can serve has one. */
#ifndef WEIR_PRELOAD_H
#define WEIR_PRELOAD_H

#include <weir.h>

struct part {
    const char *library;
    /* Returns whether the program started with a version of the library that the part can serve. */
    bool (*is_loaded)(void);
    /* Runs once, before main, if the library is loaded. The pool lasts as long as the process. */
    void (*start)(weir_pool *pool, const weir_config *config);
    /* Writes what the part has done since it started. */
    void (*describe)(char *text, size_t size);
};

extern const struct part weir__libevent_part;
extern const struct part weir__openssl_part;

#endif
