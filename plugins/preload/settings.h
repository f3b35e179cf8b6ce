/* The preload's own keys in WEIR_OPTIONS. Each begins with "preload_", and the pool skips those. */
#ifndef WEIR_PRELOAD_SETTINGS_H
#define WEIR_PRELOAD_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

struct settings {
    /* The parts that are on unless they are switched off. */
    bool event_memory, tls_memory, decay, quick_reads, large_writes, early_writes, short_pauses;
    bool large_reads; /* Off unless it is switched on: a program can notice them. */
    bool tls_reads;   /* Accepted, and switches nothing. */
    char report[256]; /* The start of the report file's path, or "". */
};

/* Reads $WEIR_OPTIONS. Returns false, with the reason in `why`, if a key or a value is wrong. */
bool weir__settings_read(struct settings *settings, char *why, size_t why_size);

#endif
