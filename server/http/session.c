/* Takes each request through its exchange: parse an event, act on it, parse the next.
 *
 * An event stays `pending` until its action has succeeded, and an action that is repeated doesn't
 * repeat its output, so running out of room or memory only delays it.
 *
 * An echo is answered as its body arrives, in the client's own chunks. Every other request is
 * answered once its body has been skipped, so that a fault anywhere in it can still get a 400.
 */
#include "http/session.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    /* Filler costs no memory, so it may take this many times the room: writes are larger. */
    FILLER_ROOM_FACTOR = 16
};

struct exchange {
    enum parsed pending;
    size_t body_length; /* Of a pending PARSED_BODY, which is still at the front of the input. */
    struct reply reply;
    enum content content;
    uint64_t filler_left;
    bool head_awaited;
    bool head_read;
    bool replying; /* The reply's head is in the output. */
    struct parser parser;
};

/* One call of session_serve. */
struct turn {
    struct site *site;
    weir_chain *input;
    weir_chain *output;
    size_t output_start;
    size_t room;
};

/* Actions return 0, -ENOMEM, or -EAGAIN for a lack of room. */

static int append_text(weir_chain *output, const char *text)
{
    return weir_chain_append(output, text, strlen(text));
}

static size_t added(const struct turn *turn)
{
    return weir_chain_length(turn->output) - turn->output_start;
}

static enum persistence choose_persistence(const struct request *request, const struct site *site)
{
    if (!request->keep_alive || site->closing)
        return PERSIST_NOT;
    return request->http_1_0 ? PERSIST_ALOUD : PERSIST_SILENTLY;
}

static int start_reply(struct exchange *exchange, struct site *site, weir_chain *output)
{
    const struct request *request = &exchange->parser.request;
    bool head_only = request->method == HTTP_HEAD;

    if (exchange->replying)
        return 0;
    if (exchange->reply.persistence != PERSIST_NOT)
        exchange->reply.persistence = choose_persistence(request, site);
    if (exchange->content == CONTENT_FILLER && !head_only)
        exchange->filler_left = exchange->reply.content_length;

    int result = site_reply(site, output, exchange->reply, exchange->content, head_only);
    exchange->replying = result == 0;
    return result;
}

static int refuse(struct exchange *exchange, struct site *site, weir_chain *output,
                  struct fault fault)
{
    /* If the reply has begun, the close cuts it short, which its framing shows the client. */
    exchange->content = route_refusal(fault.status, &exchange->reply);
    exchange->reply.detail = fault.detail;
    exchange->reply.persistence = PERSIST_NOT;
    return start_reply(exchange, site, output);
}

static int finish_reply(struct exchange *exchange, const struct turn *turn)
{
    int result = start_reply(exchange, turn->site, turn->output);

    while (result == 0 && exchange->filler_left > 0) {
        if (added(turn) / FILLER_ROOM_FACTOR >= turn->room)
            return -EAGAIN;

        ssize_t length = site_fill(turn->site, turn->output, exchange->filler_left);
        if (length < 0)
            return (int)length;
        exchange->filler_left -= (uint64_t)length;
    }
    if (result == 0 && exchange->reply.chunked)
        result = append_text(turn->output, "0\r\n\r\n");
    return result;
}

static int take_head(struct exchange *exchange, const struct turn *turn)
{
    exchange->head_read = true;
    exchange->content = route_request(&exchange->parser.request, &exchange->reply);
    if (!exchange->parser.request.expects_continue)
        return 0;
    if (exchange->content == CONTENT_ECHO)
        return append_text(turn->output, "HTTP/1.1 100 Continue\r\n\r\n");

    /* The body isn't wanted, and there is no telling whether it will come: answer and close. */
    exchange->reply.persistence = PERSIST_NOT;
    exchange->pending = PARSED_END;
    return finish_reply(exchange, turn);
}

static int take_body(struct exchange *exchange, const struct turn *turn)
{
    if (exchange->content != CONTENT_ECHO) {
        if (exchange->pending == PARSED_BODY)
            weir_chain_drain(turn->input, exchange->body_length);
        return 0;
    }

    int result = start_reply(exchange, turn->site, turn->output);
    if (result != 0)
        return result;
    if (exchange->pending == PARSED_BODY)
        return weir_chain_move(turn->output, turn->input, exchange->body_length);
    if (exchange->pending == PARSED_CHUNK_END)
        return append_text(turn->output, "\r\n");
    result = weir_chain_printf(turn->output, "%" PRIx64 "\r\n", exchange->parser.body_left);
    return result < 0 ? result : 0;
}

static int act(struct exchange *exchange, const struct turn *turn)
{
    switch (exchange->pending) {
    case PARSED_HEAD:
        return take_head(exchange, turn);
    case PARSED_END:
        return finish_reply(exchange, turn);
    case PARSED_FAULT:
        return refuse(exchange, turn->site, turn->output, exchange->parser.fault);
    default:
        return take_body(exchange, turn);
    }
}

/* Makes the next event pending. Returns false if the input runs out first. */
static bool parse(struct exchange *exchange, weir_chain *input)
{
    while (exchange->pending == PARSED_NOTHING) {
        weir_slice bytes = input ? weir_chain_slice_at(input, 0) : (weir_slice){0};
        size_t used;

        exchange->pending =
            parser_next(&exchange->parser, (const char *)bytes.data, bytes.length, &used);
        if (exchange->pending == PARSED_BODY)
            exchange->body_length = used;
        else if (used > 0)
            weir_chain_drain(input, used);
        else if (exchange->pending == PARSED_NOTHING)
            return false;
    }
    return true;
}

static enum need await_input(struct exchange *exchange)
{
    bool awaited = exchange->head_awaited;

    if (exchange->head_read)
        return NEED_BODY;
    if (!parser_has_begun(&exchange->parser))
        return NEED_REQUEST;
    exchange->head_awaited = true;
    return awaited ? NEED_MORE_HEAD : NEED_HEAD;
}

/* Returns NEED_REQUEST or NEED_CLOSE when the exchange is over. */
static enum need advance(struct exchange *exchange, const struct turn *turn)
{
    while (parse(exchange, turn->input)) {
        int result = act(exchange, turn);

        if (result != 0)
            return result == -EAGAIN ? NEED_ROOM : NEED_MEMORY;
        if (exchange->pending == PARSED_END || exchange->pending == PARSED_FAULT)
            return exchange->reply.persistence == PERSIST_NOT ? NEED_CLOSE : NEED_REQUEST;
        exchange->pending = PARSED_NOTHING;
    }
    return await_input(exchange);
}

static bool begin_exchange(struct session *session, struct site *site)
{
    session->exchange = weir_buf_alloc(site->pool, sizeof(struct exchange));
    if (!session->exchange)
        return false;

    struct exchange *exchange = weir_buf_data(session->exchange);
    memset(exchange, 0, offsetof(struct exchange, parser));
    parser_init(&exchange->parser, &site->limits);
    return true;
}

enum need session_serve(struct session *session, struct site *site, weir_chain *input,
                        weir_chain *output, size_t room)
{
    const struct turn turn = {site, input, output, weir_chain_length(output), room};
    enum need need = NEED_REQUEST;

    while (need == NEED_REQUEST) {
        if (!session->exchange) {
            if (!input || weir_chain_length(input) == 0)
                return NEED_REQUEST;
            if (added(&turn) >= room)
                return NEED_ROOM;
            if (!begin_exchange(session, site))
                return NEED_MEMORY;
        }
        need = advance(weir_buf_data(session->exchange), &turn);
        if (need == NEED_REQUEST || need == NEED_CLOSE)
            session_clear(session);
    }
    return need;
}

void session_abandon(struct session *session, struct site *site, weir_chain *output,
                     enum status status)
{
    const struct fault fault = {status, "the request is unfinished"};

    if (session->exchange)
        refuse(weir_buf_data(session->exchange), site, output, fault);
    session_clear(session);
}

void session_clear(struct session *session)
{
    weir_buf_release(session->exchange);
    session->exchange = NULL;
}
