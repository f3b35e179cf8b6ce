/* The rules for a head that llhttp doesn't know. Faults are noted as they pass and judged only at
 * the end, so the verdict doesn't depend on how the bytes were split.
 */
#include "http/request.h"

#include <string.h>
#include <strings.h>

void head_init(struct head *head, struct request *request)
{
    memset(head, 0, offsetof(struct head, word));
    *request = (struct request){.method = HTTP_GET};
}

static void note_malformed(struct head *head, const char *detail)
{
    if (!head->malformed)
        head->malformed = detail;
}

static bool word_fits(const struct head *head)
{
    return head->word_length <= sizeof(head->word);
}

static void word_add(struct head *head, const char *bytes, size_t length)
{
    if (head->word_length < sizeof(head->word)) {
        size_t room = sizeof(head->word) - head->word_length;

        memcpy(head->word + head->word_length, bytes, length < room ? length : room);
    }
    head->word_length += length;
}

static bool word_is(const struct head *head, const char *text)
{
    return head->word_length == strlen(text) && strncasecmp(head->word, text, strlen(text)) == 0;
}

static void word_trim(struct head *head)
{
    while (word_fits(head) && head->word_length > 0 &&
           (head->word[head->word_length - 1] == ' ' || head->word[head->word_length - 1] == '\t'))
        head->word_length--;
}

void head_add_target(struct head *head, const char *bytes, size_t length)
{
    head->target_length += length;
    if (memchr(bytes, '#', length))
        note_malformed(head, "the target has a fragment");
    if (!head->in_query) {
        const char *query = memchr(bytes, '?', length);

        word_add(head, bytes, query ? (size_t)(query - bytes) : length);
        head->in_query = query != NULL;
    }
}

void head_end_target(struct head *head, struct request *request)
{
    size_t kept = word_fits(head) ? head->word_length : sizeof(head->word);

    if (request->method != HTTP_CONNECT && !uri_find_path(head->word, kept, request->path))
        note_malformed(head, "the target is neither a path nor an http or https URI");
    if (!word_fits(head))
        request->path[0] = '\0';
    if (request->path[0] == '*' && (request->method != HTTP_OPTIONS || head->in_query))
        note_malformed(head, "the target * is for OPTIONS alone");
    head->word_length = 0;
}

void head_add_name(struct head *head, const char *bytes, size_t length)
{
    word_add(head, bytes, length);
}

void head_end_name(struct head *head)
{
    if (word_is(head, "host"))
        head->field = FIELD_HOST;
    else if (word_is(head, "expect"))
        head->field = FIELD_EXPECT;
    else if (word_is(head, "transfer-encoding"))
        head->field = FIELD_TRANSFER_ENCODING;
    else
        head->field = FIELD_OTHER;
    head->word_length = 0;
}

void head_add_value(struct head *head, const char *bytes, size_t length)
{
    if (head->field != FIELD_OTHER)
        word_add(head, bytes, length);
}

void head_end_value(struct head *head, struct request *request)
{
    word_trim(head);
    switch (head->field) {
    case FIELD_HOST:
        head->hosts++;
        if (!word_fits(head) || !uri_is_authority(head->word, head->word_length))
            note_malformed(head, "Host is not a host with an optional port");
        break;
    case FIELD_EXPECT:
        if (word_is(head, "100-continue"))
            request->expects_continue = true;
        else if (head->word_length > 0)
            head->unknown_expectation = true;
        break;
    case FIELD_TRANSFER_ENCODING:
        head->codings++;
        if (head->word_length == 0)
            note_malformed(head, "Transfer-Encoding is empty");
        else if (!word_is(head, "chunked"))
            head->unknown_coding = true;
        break;
    case FIELD_OTHER:
        break;
    }
    head->word_length = 0;
}

/* RFC 9112, 6.1 and 6.3: where two readers could disagree on where the body ends, refuse. */
static const char *find_framing_fault(const struct head *head, const llhttp_t *llhttp)
{
    if (head->codings == 0)
        return NULL;
    if (llhttp->flags & F_CONTENT_LENGTH)
        return "Content-Length and Transfer-Encoding are both given";
    if (!(llhttp->flags & F_CHUNKED))
        return "Transfer-Encoding does not end with chunked";
    return llhttp->http_minor == 0 ? "HTTP/1.0 has no Transfer-Encoding" : NULL;
}

/* Returns why the head gets a 400, or NULL. */
static const char *find_fault(const struct head *head, const llhttp_t *llhttp)
{
    if (head->hosts > 1)
        return "Host is given more than once";
    if (head->malformed)
        return head->malformed;
    if (head->hosts == 0 && llhttp->http_minor > 0)
        return "Host is missing";
    return find_framing_fault(head, llhttp);
}

struct fault head_finish(const struct head *head, const llhttp_t *llhttp, struct request *request)
{
    request->http_1_0 = llhttp->http_minor == 0;
    request->keep_alive = llhttp_should_keep_alive(llhttp) && !(llhttp->flags & F_CONNECTION_CLOSE);
    request->chunked = head->codings > 0;
    request->content_length = llhttp->content_length;
    if (request->http_1_0 || (!request->chunked && request->content_length == 0))
        request->expects_continue = false;

    const char *detail = find_fault(head, llhttp);
    if (detail)
        return bad_request(detail);
    if (head->unknown_coding || request->method == HTTP_CONNECT)
        return (struct fault){.status = STATUS_NOT_IMPLEMENTED};
    if (head->unknown_expectation)
        return (struct fault){.status = STATUS_EXPECTATION_FAILED};
    return (struct fault){0};
}
