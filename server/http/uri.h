/* The parts of RFC 3986 that a request needs. Text is counted, and need not be terminated. */
#ifndef SERVER_HTTP_URI_H
#define SERVER_HTTP_URI_H

#include <stdbool.h>
#include <stddef.h>

enum {
    URI_PATH_SIZE = 48
};

/* Returns true for a host with an optional port, as Host and an absolute target have them. */
bool uri_is_authority(const char *text, size_t length);

/* Writes the path of a request's target, given without its query, and terminates it. Needless
 * percent-escapes are undone, and a path that doesn't fit becomes empty, which no route matches.
 * Returns false unless the target is a path, an http or https URI, or "*". */
bool uri_find_path(const char *target, size_t length, char path[URI_PATH_SIZE]);

#endif
