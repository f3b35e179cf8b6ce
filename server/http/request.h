/* What the server needs to know of a request's head, and the rules that a head must meet. The head
 * itself is not kept: its pieces pass through here as they arrive.
 */
#ifndef SERVER_HTTP_REQUEST_H
#define SERVER_HTTP_REQUEST_H

#include <llhttp.h>

#include "http/status.h"
#include "http/uri.h"

struct request {
    llhttp_method_t method;
    char path[URI_PATH_SIZE];
    uint64_t content_length;
    bool chunked;
    bool http_1_0;
    bool keep_alive;
    bool expects_continue; /* The client may hold its body back until it is told to send it. */
};

enum field {
    FIELD_OTHER,
    FIELD_HOST,
    FIELD_EXPECT,
    FIELD_TRANSFER_ENCODING
};

/* What has been seen of a head so far. */
struct head {
    size_t target_length;
    enum field field; /* The one whose value is arriving. */
    unsigned hosts;
    unsigned codings;
    const char *malformed; /* The first thing that was wrong, or NULL. */
    bool in_query;
    bool unknown_coding;
    bool unknown_expectation;

    /* The start of the target, name or value that is arriving: enough for the longest DNS name. */
    size_t word_length; /* May pass what `word` keeps. */
    char word[336];
};

/* Starts both afresh. */
void head_init(struct head *head, struct request *request);

/* Each part comes in any number of pieces, followed by its end. */
void head_add_target(struct head *head, const char *bytes, size_t length);
void head_end_target(struct head *head, struct request *request);
void head_add_name(struct head *head, const char *bytes, size_t length);
void head_end_name(struct head *head);
void head_add_value(struct head *head, const char *bytes, size_t length);
void head_end_value(struct head *head, struct request *request);

/* Completes `request` from what llhttp found. Returns what refuses it, if anything. */
struct fault head_finish(const struct head *head, const llhttp_t *llhttp, struct request *request);

#endif
