/* The table of routes. */
#include "http/routes.h"

#include <stdlib.h>
#include <string.h>

#define MAX_FILLER (UINT64_C(1) << 40)

#define PLAIN_TEXT "Content-Type: text/plain\r\n"
#define OPAQUE "Content-Type: application/octet-stream\r\n"
#define LIVE "Cache-Control: no-store\r\n"
/* Keeps a browser from running what a client sent as a page of this origin. */
#define NEVER_A_PAGE "X-Content-Type-Options: nosniff\r\n"
#define SELF_CONTAINED                                                                             \
    "Content-Security-Policy: default-src 'none'; script-src 'unsafe-inline'; "                    \
    "style-src 'unsafe-inline'; connect-src 'self'; img-src data:; base-uri 'none'; "              \
    "form-action 'none'; frame-ancestors 'none'\r\n"

struct methods {
    llhttp_method_t served[2];
    const char *allow;
};

static const struct methods reading = {{HTTP_GET, HTTP_HEAD}, "GET, HEAD, OPTIONS"};
static const struct methods sending = {{HTTP_POST, HTTP_PUT}, "POST, PUT, OPTIONS"};
static const struct methods any = {{HTTP_OPTIONS, HTTP_OPTIONS}, "GET, HEAD, POST, PUT, OPTIONS"};

struct route {
    const char *path; /* For CONTENT_FILLER, a length follows it. */
    const struct methods *methods;
    enum content content;
    const char *fields;
};

static const struct route routes[] = {
    {"/", &reading, CONTENT_HELLO, PLAIN_TEXT},
    {"/bytes/", &reading, CONTENT_FILLER, OPAQUE},
    {"/echo", &sending, CONTENT_ECHO, OPAQUE NEVER_A_PAGE},
    {"/file", &reading, CONTENT_FILE, OPAQUE NEVER_A_PAGE},
    {"/metrics", &reading, CONTENT_METRICS,
     "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n" LIVE},
    {"/pool", &reading, CONTENT_POOL_PAGE,
     "Content-Type: text/html; charset=utf-8\r\n" SELF_CONTAINED},
    {"/pool.json", &reading, CONTENT_POOL_JSON, "Content-Type: application/json\r\n" LIVE},
    {"*", &any, CONTENT_NONE, ""},
};

static bool read_length(const char *text, uint64_t *length)
{
    char *end;

    if (*text < '0' || *text > '9')
        return false;
    *length = strtoull(text, &end, 10);
    return *end == '\0' && *length <= MAX_FILLER;
}

static const struct route *find_route(const char *path, uint64_t *length)
{
    for (size_t i = 0; i < sizeof(routes) / sizeof(routes[0]); i++) {
        const struct route *route = &routes[i];

        if (route->content == CONTENT_FILLER) {
            size_t prefix = strlen(route->path);

            if (strncmp(path, route->path, prefix) == 0 && read_length(path + prefix, length))
                return route;
        } else if (strcmp(path, route->path) == 0) {
            return route;
        }
    }
    return NULL;
}

enum content route_refusal(enum status status, struct reply *reply)
{
    *reply = (struct reply){.status = status, .fields = PLAIN_TEXT};
    return CONTENT_STATUS;
}

enum content route_request(const struct request *request, struct reply *reply)
{
    uint64_t length = 0;
    const struct route *route = find_route(request->path, &length);
    if (!route)
        return route_refusal(STATUS_NOT_FOUND, reply);

    const struct methods *methods = route->methods;
    if (request->method == HTTP_OPTIONS) {
        *reply = (struct reply){.fields = "", .allow = methods->allow};
        return CONTENT_NONE;
    }
    if (request->method != methods->served[0] && request->method != methods->served[1]) {
        enum content content = route_refusal(STATUS_METHOD_NOT_ALLOWED, reply);

        reply->allow = methods->allow;
        return content;
    }

    *reply = (struct reply){.fields = route->fields, .content_length = length};
    if (route->content == CONTENT_ECHO) {
        reply->chunked = request->chunked;
        reply->content_length = request->content_length;
    }
    return route->content;
}
