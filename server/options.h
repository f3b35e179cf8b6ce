/* The command line. */
#ifndef SERVER_OPTIONS_H
#define SERVER_OPTIONS_H

#include <weir.h>

#include "net/address.h"

enum {
    MAX_ENDPOINTS = 16
};

/* What is spoken on a port. */
struct protocol {
    const char *name;
    bool http; /* Otherwise echo. */
    bool tls;
};

struct endpoint {
    const struct protocol *protocol;
    const char *text; /* The address as it was typed. */
    struct address address;
    int passed_fd; /* A listening socket from the service manager, or 0. */
};

struct options {
    struct endpoint endpoints[MAX_ENDPOINTS];
    size_t endpoint_count;
    bool reuse_port;

    const char *cert; /* NULL: self-signed. */
    const char *key;  /* NULL: in `cert`. */

    const char *file; /* What /file serves, or NULL. */

    uint32_t threads;
    weir_config pool;

    uint32_t max_connections;
    size_t max_target;
    size_t max_head;
    uint32_t head_timeout_ms;
    uint32_t idle_timeout_ms;
    uint32_t write_timeout_ms;
    uint32_t burst_timeout_ms; /* Replaces that for a client that has taken much, unless it is 0. */
    uint32_t drain_timeout_ms;
};

enum options_result {
    OPTIONS_SERVE,
    OPTIONS_ANSWERED, /* --help or --version has been printed. */
    OPTIONS_WRONG     /* The fault has been logged. */
};

/* Fills `options` from the defaults, $WEIR_OPTIONS, `argv`, which must outlive it, and the sockets
 * that were passed. */
enum options_result options_parse(struct options *options, int argc, char **argv);

#endif
