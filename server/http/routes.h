/* Decides what a request is answered with. No route changes the server's state. */
#ifndef SERVER_HTTP_ROUTES_H
#define SERVER_HTTP_ROUTES_H

#include "http/reply.h"
#include "http/request.h"

/* Where a reply's body comes from. */
enum content {
    CONTENT_NONE,
    CONTENT_STATUS, /* The status in words. */
    CONTENT_HELLO,
    CONTENT_FILLER, /* As long as the reply's content_length. */
    CONTENT_ECHO,
    CONTENT_FILE,
    CONTENT_METRICS,
    CONTENT_POOL_PAGE,
    CONTENT_POOL_JSON
};

/* Sets `reply`, all but its persistence and the length of a body that is yet to be made. */
enum content route_request(const struct request *request, struct reply *reply);

/* The same for a request that is refused. */
enum content route_refusal(enum status status, struct reply *reply);

#endif
