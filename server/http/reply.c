/* Writes replies' heads. Nothing from a request goes into one but numbers, written anew. */
#include "http/reply.h"

#include <string.h>

enum {
    HEAD_SIZE = 768,
    SHORT_BODY = 256
};

void date_set(struct date *date, time_t now)
{
    struct tm parts;

    if (now != date->second && gmtime_r(&now, &parts) &&
        strftime(date->field, sizeof(date->field), "Date: %a, %d %b %Y %H:%M:%S GMT\r\n", &parts))
        date->second = now;
}

/* These two return the end of what they wrote. printf would cost more than the rest of a reply. */
static char *put_text(char *at, const char *text)
{
    return mempcpy(at, text, strlen(text));
}

static char *put_number(char *at, uint64_t number)
{
    char digits[20];
    size_t start = sizeof(digits);

    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    return mempcpy(at, digits + start, sizeof(digits) - start);
}

static char *put_head(char *at, const struct reply *reply, const struct date *date)
{
    at = put_text(at, "HTTP/1.1 ");
    at = put_text(at, status_text(reply->status));
    at = put_text(at, "\r\n");
    at = put_text(at, date->field);
    at = put_text(at, reply->fields);
    if (reply->allow) {
        at = put_text(at, "Allow: ");
        at = put_text(at, reply->allow);
        at = put_text(at, "\r\n");
    }
    if (reply->persistence == PERSIST_NOT)
        at = put_text(at, "Connection: close\r\n");
    else if (reply->persistence == PERSIST_ALOUD)
        at = put_text(at, "Connection: keep-alive\r\n");

    if (reply->chunked)
        return put_text(at, "Transfer-Encoding: chunked\r\n\r\n");
    at = put_text(at, "Content-Length: ");
    at = put_number(at, reply->content_length);
    return put_text(at, "\r\n\r\n");
}

int reply_append(weir_chain *output, const struct reply *reply, const struct date *date,
                 const char *body, size_t length)
{
    char text[HEAD_SIZE + SHORT_BODY];
    size_t head_length = (size_t)(put_head(text, reply, date) - text);

    if (length <= SHORT_BODY) {
        memcpy(text + head_length, body, length);
        return weir_chain_append(output, text, head_length + length);
    }

    size_t before = weir_chain_length(output);
    int result = weir_chain_append(output, text, head_length);
    if (result == 0)
        result = weir_chain_append(output, body, length);
    if (result != 0)
        weir_chain_truncate(output, before);
    return result;
}
