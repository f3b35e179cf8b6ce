/* libweir-preload.so has a service for each library that it can serve. */
#ifndef WEIR_PRELOAD_H
#define WEIR_PRELOAD_H

#include <weir.h>

#include "settings.h"

struct setup {
    weir_pool *pool; /* It lasts as long as the process. */
    const weir_config *config;
    const struct settings *settings;
    void (*rewrite_report)(void); /* For any thread to call. NULL unless there is a report file. */
};

struct service {
    const char *library;
    /* Returns whether the program started with the library. */
    bool (*is_loaded)(void);
    /* Returns the loaded library's version if weir doesn't know it, and otherwise NULL. */
    const char *(*unknown_version)(void);
    /* Runs once, before main, for a known version. */
    void (*start)(const struct setup *setup);
    /* Writes what the service has done since it started. */
    void (*describe)(char *text, size_t size);
};

extern const struct service weir__libevent_service;
extern const struct service weir__openssl_service;

#endif
