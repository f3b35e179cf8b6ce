/* Turns one request's bytes into events. It keeps no pointer to them, and its size is fixed however
 * long the request is.
 */
#ifndef SERVER_HTTP_PARSER_H
#define SERVER_HTTP_PARSER_H

#include "http/chunk_extensions.h"
#include "http/request.h"

struct parser_limits {
    size_t target;
    size_t head; /* Also for what lies between two chunks, and for the trailers. */
};

enum parsed {
    PARSED_NOTHING,   /* Every byte was used, and more are needed. */
    PARSED_HEAD,      /* `request` is complete. */
    PARSED_CHUNK,     /* A chunk of `body_left` bytes, not 0, begins. */
    PARSED_BODY,      /* The bytes used are all body. */
    PARSED_CHUNK_END, /* The chunk's bytes have all been given. */
    PARSED_END,       /* The request is over: call parser_init for the next. */
    PARSED_FAULT      /* `fault` says how to refuse. Nothing more can be parsed. */
};

enum parser_phase {
    PHASE_BLANK_LINES,
    PHASE_REQUEST_LINE,
    PHASE_FIELDS, /* Of the head, or trailers. */
    PHASE_CHUNK_SIZE,
    PHASE_CHUNK_EXTENSIONS,
    PHASE_CHUNK_LINE_END,
    PHASE_BODY,
    PHASE_CHUNK_END
};

struct parser {
    struct request request;
    uint64_t body_left; /* Of the chunk, or of a body that has a length. */
    struct fault fault;

    /* The rest is the parser's own. */
    enum parser_phase phase;
    enum extensions extensions;
    enum parsed event; /* Raised by llhttp during the current piece. */
    const struct parser_limits *limits;
    size_t framing_length; /* Bytes since the request began or since the last byte of body. */
    char previous;         /* The last byte that wasn't body. */
    char line_end[sizeof(" HTTP/1.1\r\n") - 1]; /* The last bytes of the request line. */
    size_t line_separators;                     /* Its spaces and control characters. */
    bool unknown_method;
    bool target_ended;
    bool head_ended;
    bool request_ended;
    llhttp_t llhttp;
    struct head head;
};

/* `limits` must outlive the parser, which must not be moved. */
void parser_init(struct parser *parser, const struct parser_limits *limits);

/* Reads up to the next event and sets `*used` to how many bytes that took, which may be none. Call
 * it until it returns PARSED_NOTHING, even with no bytes left. */
enum parsed parser_next(struct parser *parser, const char *bytes, size_t length, size_t *used);

/* Returns false while there has been nothing but whole blank lines. */
bool parser_has_begun(const struct parser *parser);

#endif
