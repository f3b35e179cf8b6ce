/* Plays a client's bytes to the server's HTTP session, with no socket and no clock. */
#ifndef TESTS_HTTP_TALK_H
#define TESTS_HTTP_TALK_H

#include <stdlib.h>
#include <string.h>

#include "http/session.h"

struct talk {
    /* Set by the caller, and 0 for no limit. */
    size_t first_piece; /* The input is cut after this many bytes, */
    size_t piece;       /* and then into pieces of this many. */
    size_t room;        /* What the session is offered in each turn. */
    void (*before_turn)(struct talk *talk);
    void (*after_turn)(struct talk *talk, enum need need);

    enum need need; /* The last one. */
    size_t length;
    char replies[256 * 1024]; /* The talk stops when this is full. */
};

static inline size_t talk_limit(size_t limit, size_t most)
{
    return limit > 0 && limit < most ? limit : most;
}

/* Serves until the session wants input. Returns false if the talk is over. */
static inline bool talk_serve(struct talk *talk, struct session *session, struct site *site,
                              weir_chain *input, weir_chain *output)
{
    do {
        if (talk->before_turn)
            talk->before_turn(talk);
        talk->need = session_serve(session, site, input, output, talk_limit(talk->room, 65536));
        if (talk->after_turn)
            talk->after_turn(talk, talk->need);

        talk->length += weir_chain_remove(output, talk->replies + talk->length,
                                          sizeof(talk->replies) - talk->length);
        if (talk->length == sizeof(talk->replies))
            return false;
    } while (talk->need == NEED_ROOM || talk->need == NEED_MEMORY);
    return talk->need != NEED_CLOSE;
}

/* Sends `bytes` and half-closes. Everything that it takes from the site's pool goes back. */
static inline void talk_play(struct talk *talk, struct site *site, const char *bytes, size_t length)
{
    weir_chain *input = weir_chain_create(site->pool);
    weir_chain *output = weir_chain_create(site->pool);
    struct session session = {0};
    bool open = true;

    talk->length = 0;
    for (size_t at = 0, piece; open && at < length; at += piece) {
        piece = talk_limit(at == 0 ? talk->first_piece : talk->piece, length - at);
        if (!input || !output || weir_chain_append(input, bytes + at, piece) != 0)
            abort();
        open = talk_serve(talk, &session, site, input, output);
    }
    if (open) {
        session_abandon(&session, site, output, STATUS_BAD_REQUEST);
        talk->length += weir_chain_remove(output, talk->replies + talk->length,
                                          sizeof(talk->replies) - talk->length);
    }
    session_clear(&session);
    weir_chain_destroy(input);
    weir_chain_destroy(output);
}

static inline bool talk_agrees(const struct talk *a, const struct talk *b)
{
    return a->length == b->length && memcmp(a->replies, b->replies, a->length) == 0;
}

#endif
