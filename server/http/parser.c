/* Drives llhttp, and refuses the forms that some of its versions let through: bare CR and LF,
 * folded lines, empty names, spare spaces in the request line, and protocols other than HTTP/1.
 *
 * llhttp gets one piece at a time. A piece is all body or lies within one line, and never crosses a
 * limit, so the first fault in byte order is the one reported, however the bytes arrive.
 */
#include "http/parser.h"

#include <ctype.h>
#include <string.h>

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static const char bad_request_line[] = "the request line is not METHOD TARGET HTTP/1.1, then CRLF";
static const char bad_chunk_size[] = "a chunk's size is not a hexadecimal number under 2^64";

static bool has_failed(const struct parser *parser)
{
    return parser->fault.status != STATUS_OK;
}

static void refuse(struct parser *parser, struct fault fault)
{
    if (!has_failed(parser))
        parser->fault = fault;
}

/* llhttp's callbacks */

static int on_method_complete(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    parser->request.method = llhttp->method;
    return 0;
}

static int on_url(llhttp_t *llhttp, const char *bytes, size_t length)
{
    struct parser *parser = llhttp->data;

    head_add_target(&parser->head, bytes, length);
    if (parser->head.target_length > parser->limits->target)
        refuse(parser, (struct fault){.status = STATUS_TARGET_TOO_LONG});
    return 0;
}

static int on_url_complete(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    head_end_target(&parser->head, &parser->request);
    parser->target_ended = true;
    return 0;
}

static int on_header_field(llhttp_t *llhttp, const char *bytes, size_t length)
{
    struct parser *parser = llhttp->data;

    if (!parser->head_ended) /* Trailers are checked for form, and otherwise ignored. */
        head_add_name(&parser->head, bytes, length);
    return 0;
}

static int on_header_field_complete(llhttp_t *llhttp)
{
    head_end_name(&((struct parser *)llhttp->data)->head);
    return 0;
}

static int on_header_value(llhttp_t *llhttp, const char *bytes, size_t length)
{
    head_add_value(&((struct parser *)llhttp->data)->head, bytes, length);
    return 0;
}

static int on_header_value_complete(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    head_end_value(&parser->head, &parser->request);
    return 0;
}

static int on_headers_complete(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    refuse(parser, head_finish(&parser->head, llhttp, &parser->request));
    parser->head_ended = true;
    parser->event = PARSED_HEAD;
    parser->framing_length = 0;
    parser->body_left = parser->request.content_length;
    parser->phase = parser->request.chunked ? PHASE_CHUNK_SIZE : PHASE_BODY;
    return 0;
}

static int on_chunk_header(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    parser->body_left = llhttp->content_length;
    parser->phase = parser->body_left > 0 ? PHASE_BODY : PHASE_FIELDS;
    parser->event = parser->body_left > 0 ? PARSED_CHUNK : PARSED_NOTHING;
    return 0;
}

static int on_chunk_complete(llhttp_t *llhttp)
{
    struct parser *parser = llhttp->data;

    if (parser->phase == PHASE_CHUNK_END) {
        parser->phase = PHASE_CHUNK_SIZE;
        parser->event = PARSED_CHUNK_END;
    }
    return 0;
}

/* Pausing here is also what ignores an Upgrade: llhttp starts afresh for the next request. */
static int on_message_complete(llhttp_t *llhttp)
{
    ((struct parser *)llhttp->data)->request_ended = true;
    return HPE_PAUSED;
}

static const llhttp_settings_t callbacks = {
    .on_method_complete = on_method_complete,
    .on_url = on_url,
    .on_url_complete = on_url_complete,
    .on_header_field = on_header_field,
    .on_header_field_complete = on_header_field_complete,
    .on_header_value = on_header_value,
    .on_header_value_complete = on_header_value_complete,
    .on_headers_complete = on_headers_complete,
    .on_chunk_header = on_chunk_header,
    .on_chunk_complete = on_chunk_complete,
    .on_message_complete = on_message_complete,
};

/* llhttp's own reasons vary with its version, and speak of its states. */
static const char *explain(const struct parser *parser, llhttp_errno_t error)
{
    switch (parser->phase) {
    case PHASE_REQUEST_LINE:
        return bad_request_line;
    case PHASE_CHUNK_SIZE:
        return bad_chunk_size;
    case PHASE_CHUNK_LINE_END:
        return "a chunk's size is not followed by CRLF";
    case PHASE_CHUNK_END:
        return "a chunk does not end with CRLF where its size says";
    default:
        break;
    }
    if (error == HPE_INVALID_CONTENT_LENGTH)
        return "Content-Length is not one decimal number, or comes with Transfer-Encoding";
    if (error == HPE_UNEXPECTED_CONTENT_LENGTH)
        return "Content-Length is given more than once, or with Transfer-Encoding";
    if (error == HPE_INVALID_TRANSFER_ENCODING)
        return "Transfer-Encoding does not end with one chunked, or comes with Content-Length";
    return "a field is not name: value, or has a character that is not allowed there";
}

static void execute(struct parser *parser, const char *bytes, size_t length)
{
    llhttp_errno_t result = llhttp_execute(&parser->llhttp, bytes, length);

    if (result == HPE_INVALID_METHOD)
        parser->unknown_method = true;
    else if (result != HPE_OK && result != HPE_PAUSED)
        refuse(parser, bad_request(explain(parser, result)));
}

/* The phases. Each takes one piece from `length` bytes, at least one, and returns the piece's
 * length: 0 if all that it did was to change the phase or to refuse. */

static size_t take_blank_line(struct parser *parser, const char *bytes)
{
    if (*bytes == (parser->previous == '\r' ? '\n' : '\r'))
        return 1;
    if (parser->previous == '\r' || !isalpha((unsigned char)*bytes))
        refuse(parser, bad_request("the request does not begin with a method"));
    parser->phase = PHASE_REQUEST_LINE;
    parser->framing_length = 0;
    return 0;
}

static size_t line_length(const char *bytes, size_t length)
{
    const char *end = memchr(bytes, '\n', length);

    return end ? (size_t)(end - bytes) + 1 : length;
}

static struct fault judge_request_line(const struct parser *parser)
{
    const char *end = parser->line_end;

    if (parser->line_separators != strlen("  \r\n"))
        return bad_request(bad_request_line);
    if (memcmp(end, " HTTP/", 6) != 0 || !isdigit((unsigned char)end[6]) || end[7] != '.' ||
        !isdigit((unsigned char)end[8]) || end[9] != '\r')
        return bad_request(bad_request_line);
    if (end[6] != '1')
        return (struct fault){.status = STATUS_VERSION_NOT_SUPPORTED};
    return (struct fault){.status = parser->unknown_method ? STATUS_NOT_IMPLEMENTED : STATUS_OK};
}

static size_t take_request_line(struct parser *parser, const char *bytes, size_t length)
{
    const size_t size = sizeof(parser->line_end);

    if (!parser->target_ended)
        length = smaller(length, parser->limits->target + 1 - parser->head.target_length);
    length = line_length(bytes, length);

    for (size_t i = 0; i < length; i++)
        parser->line_separators += (unsigned char)bytes[i] <= ' ';

    size_t fresh = smaller(length, size);
    memmove(parser->line_end, parser->line_end + fresh, size - fresh);
    memcpy(parser->line_end + size - fresh, bytes + length - fresh, fresh);

    execute(parser, bytes, length);
    if (bytes[length - 1] == '\n') {
        refuse(parser, judge_request_line(parser));
        parser->phase = PHASE_FIELDS;
    }
    return length;
}

/* A tab means the same as a space in every field that we read, but llhttp 8 refuses one after a
 * length or a coding. */
static void execute_line(struct parser *parser, const char *bytes, size_t length)
{
    for (const char *tab; (tab = memchr(bytes, '\t', length)); bytes = tab + 1) {
        execute(parser, bytes, (size_t)(tab - bytes));
        execute(parser, " ", 1);
        length -= (size_t)(tab + 1 - bytes);
    }
    execute(parser, bytes, length);
}

static size_t take_line(struct parser *parser, const char *bytes, size_t length)
{
    length = line_length(bytes, length);

    bool after_cr = length > 1 ? bytes[length - 2] == '\r' : parser->previous == '\r';
    bool bare_lf = bytes[length - 1] == '\n' && !after_cr;
    bool has_no_name =
        parser->previous == '\n' && (isblank((unsigned char)*bytes) || *bytes == ':');

    if (has_no_name)
        refuse(parser, bad_request("a field has no name, or is folded onto a second line"));
    else
        execute_line(parser, bytes, length - bare_lf);
    if (bare_lf)
        refuse(parser, bad_request("a line ends with LF, not CRLF"));
    return length;
}

static size_t take_chunk_size(struct parser *parser, const char *bytes, size_t length)
{
    size_t digits = 0;

    while (digits < length && isxdigit((unsigned char)bytes[digits]))
        digits++;
    if (digits > 0)
        execute(parser, bytes, digits);
    else if (parser->previous == '\n')
        refuse(parser, bad_request(bad_chunk_size));
    else
        parser->phase = PHASE_CHUNK_EXTENSIONS;
    return digits;
}

/* Leaves the line's end to llhttp. */
static size_t take_chunk_extensions(struct parser *parser, const char *bytes, size_t length)
{
    for (size_t taken = 0; taken < length; taken++) {
        parser->extensions = extensions_next(parser->extensions, (unsigned char)bytes[taken]);
        if (parser->extensions == EXTENSIONS_WRONG) {
            refuse(parser, bad_request("a chunk's size is followed by other than ;name=value"));
            return taken;
        }
        if (parser->extensions == EXTENSIONS_ENDED) {
            parser->extensions = EXTENSIONS_START;
            parser->phase = PHASE_CHUNK_LINE_END;
            return taken;
        }
    }
    return length;
}

static size_t take_framing(struct parser *parser, const char *bytes, size_t length)
{
    switch (parser->phase) {
    case PHASE_BLANK_LINES:
        return take_blank_line(parser, bytes);
    case PHASE_REQUEST_LINE:
        return take_request_line(parser, bytes, length);
    case PHASE_CHUNK_SIZE:
        return take_chunk_size(parser, bytes, length);
    case PHASE_CHUNK_EXTENSIONS:
        return take_chunk_extensions(parser, bytes, length);
    default:
        return take_line(parser, bytes, length);
    }
}

static size_t take_within_limit(struct parser *parser, const char *bytes, size_t length)
{
    size_t room = parser->limits->head - parser->framing_length;
    if (room == 0) {
        refuse(parser, (struct fault){.status = STATUS_HEAD_TOO_LARGE});
        return 0;
    }

    size_t taken = take_framing(parser, bytes, smaller(length, room));
    if (taken > 0)
        parser->previous = bytes[taken - 1];
    if (parser->phase != PHASE_BLANK_LINES && parser->event != PARSED_HEAD)
        parser->framing_length += taken;
    return taken;
}

static size_t take_body(struct parser *parser, const char *bytes, size_t length)
{
    if (length > parser->body_left)
        length = (size_t)parser->body_left;
    execute(parser, bytes, length);
    parser->body_left -= length;
    parser->framing_length = 0;
    parser->event = PARSED_BODY;
    if (parser->body_left == 0)
        parser->phase = PHASE_CHUNK_END;
    return length;
}

void parser_init(struct parser *parser, const struct parser_limits *limits)
{
    memset(parser, 0, offsetof(struct parser, llhttp));
    parser->limits = limits;
    head_init(&parser->head, &parser->request);
    llhttp_init(&parser->llhttp, HTTP_REQUEST, &callbacks);
    parser->llhttp.data = parser;
    parser->llhttp.lenient_flags = LENIENT_VERSION; /* judge_request_line tells 505 from 400. */
}

enum parsed parser_next(struct parser *parser, const char *bytes, size_t length, size_t *used)
{
    *used = 0;
    parser->event = PARSED_NOTHING;
    while (!has_failed(parser) && parser->event == PARSED_NOTHING) {
        if (parser->request_ended)
            return PARSED_END;
        if (*used == length)
            return PARSED_NOTHING;
        if (parser->phase == PHASE_BODY)
            *used = take_body(parser, bytes, length);
        else
            *used += take_within_limit(parser, bytes + *used, length - *used);
    }
    return has_failed(parser) ? PARSED_FAULT : parser->event;
}

bool parser_has_begun(const struct parser *parser)
{
    return parser->phase != PHASE_BLANK_LINES || parser->previous == '\r';
}
