/* The HTTP side of one connection: requests from one chain, replies to another. It knows nothing of
 * sockets or timers, and between requests it holds nothing.
 */
#ifndef SERVER_HTTP_SESSION_H
#define SERVER_HTTP_SESSION_H

#include "http/site.h"

/* Starts zeroed. */
struct session {
    weir_buf *exchange; /* The request under way, or NULL. */
};

/* What a session needs before it can go on. */
enum need {
    NEED_REQUEST,
    NEED_HEAD,      /* The rest of a head that has just begun. */
    NEED_MORE_HEAD, /* The rest of the same head as before. */
    NEED_BODY,
    NEED_ROOM, /* In the output. */
    NEED_MEMORY,
    NEED_CLOSE /* Send the output and close. Serve no more. */
};

/* Answers what it can of `input`, which may be NULL, and leaves the rest there. It starts on no
 * further request once it has added `room` bytes to `output`. A lack of memory loses nothing. */
enum need session_serve(struct session *session, struct site *site, weir_chain *input,
                        weir_chain *output, size_t room);

/* Ends the request under way, if any, answering `status` unless its reply has begun. */
void session_abandon(struct session *session, struct site *site, weir_chain *output,
                     enum status status);

/* Ends the request under way, if any, without a word. */
void session_clear(struct session *session);

#endif
