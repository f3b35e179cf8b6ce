/* The bodies of replies. */
#include "http/site.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "pool_page.h"

enum {
    FILLER_SIZE = 64 * 1024,
    STATUS_BODY_SIZE = 160
};

int site_open(struct site *site)
{
    static const char line[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+\n";
    const size_t length = sizeof(line) - 1;
    _Static_assert(FILLER_SIZE % (sizeof(line) - 1) == 0, "each piece must begin a line");

    site->filler = weir_buf_alloc(site->pool, FILLER_SIZE);
    if (!site->filler)
        return -ENOMEM;

    char *bytes = weir_buf_data(site->filler);
    for (size_t at = 0; at < FILLER_SIZE; at += length)
        memcpy(bytes + at, line, length);
    return 0;
}

void site_close(struct site *site)
{
    weir_buf_release(site->filler);
    served_file_close(&site->file);
}

ssize_t site_fill(const struct site *site, weir_chain *output, uint64_t left)
{
    weir_slice piece = {.buf = site->filler,
                        .data = weir_buf_data(site->filler),
                        .length = left < FILLER_SIZE ? (size_t)left : FILLER_SIZE};
    int result = weir_chain_append_slice(output, piece);

    return result == 0 ? (ssize_t)piece.length : result;
}

/* Adds a member to the JSON object that has been written to `out`, a stream onto `*text`. */
static bool add_server_figures(const struct site *site, FILE *out, char *const *text)
{
    const char *last_brace = fflush(out) == 0 ? strrchr(*text, '}') : NULL;

    if (!last_brace || fseek(out, last_brace - *text, SEEK_SET) != 0)
        return false;
    fputs(",\n\"server\":", out);
    metrics_write_json(site->metrics, out);
    fputs("}\n", out);
    return true;
}

/* Returns the statistics as text for the caller to free, or NULL. */
static char *make_report(const struct site *site, enum content content, size_t *length)
{
    char *text = NULL;
    FILE *out = open_memstream(&text, length);
    if (!out)
        return NULL;

    weir_format format = content == CONTENT_METRICS ? WEIR_FORMAT_PROMETHEUS : WEIR_FORMAT_JSON;
    bool failed = weir_pool_dump(site->pool, format, out) != 0;
    if (content == CONTENT_METRICS)
        metrics_write(site->metrics, out);
    else
        failed |= !add_server_figures(site, out, &text);
    failed |= ferror(out) != 0;
    if (fclose(out) != 0 || failed) {
        free(text);
        return NULL;
    }
    return text;
}

/* Each of these appends a whole reply, or nothing. They return 0, or -ENOMEM. */

static int append_with_body(const struct site *site, weir_chain *output, struct reply *reply,
                            const char *body, size_t length, bool head_only)
{
    reply->content_length = length;
    return reply_append(output, reply, &site->date, body, head_only ? 0 : length);
}

static int append_status(const struct site *site, weir_chain *output, struct reply *reply,
                         bool head_only)
{
    char detailed[STATUS_BODY_SIZE];
    const char *body = status_text(reply->status);

    if (reply->detail) {
        snprintf(detailed, sizeof(detailed), "%s: %s", body, reply->detail);
        body = detailed;
    }
    return append_with_body(site, output, reply, body, strlen(body), head_only);
}

static int append_report(const struct site *site, weir_chain *output, struct reply *reply,
                         enum content content, bool head_only)
{
    size_t length = 0;
    char *report = make_report(site, content, &length);
    int result =
        report ? append_with_body(site, output, reply, report, length, head_only) : -ENOMEM;

    free(report);
    return result;
}

/* Turns `reply` into a refusal if the file can't be had. */
static int append_file(struct site *site, weir_chain *output, struct reply *reply, bool head_only)
{
    int result = served_file_refresh(&site->file, site->pool);
    if (result == -ENOMEM)
        return result;
    if (result != 0) {
        enum persistence persistence = reply->persistence;

        route_refusal(result == -ENOENT ? STATUS_NOT_FOUND : STATUS_SERVER_ERROR, reply);
        reply->persistence = persistence;
        reply->detail = result == -ENOENT ? NULL : "the file can't be opened";
        return append_status(site, output, reply, head_only);
    }

    size_t before = weir_chain_length(output);
    size_t length = weir_chain_length(site->file.contents);

    result = append_with_body(site, output, reply, "", length, true);
    if (result == 0 && !head_only)
        result = weir_chain_share(output, site->file.contents, 0, length);
    if (result != 0)
        weir_chain_truncate(output, before);
    return result;
}

static int append_reply(struct site *site, weir_chain *output, struct reply *reply,
                        enum content content, bool head_only)
{
    static const char hello[] = "Hello, World!";

    switch (content) {
    case CONTENT_HELLO:
        return append_with_body(site, output, reply, hello, sizeof(hello) - 1, head_only);
    case CONTENT_STATUS:
        return append_status(site, output, reply, head_only);
    case CONTENT_FILE:
        return append_file(site, output, reply, head_only);
    case CONTENT_POOL_PAGE:
        return append_with_body(site, output, reply, (const char *)pool_page, sizeof(pool_page),
                                head_only);
    case CONTENT_METRICS:
    case CONTENT_POOL_JSON:
        return append_report(site, output, reply, content, head_only);
    case CONTENT_NONE:
    case CONTENT_FILLER:
    case CONTENT_ECHO:
        break;
    }
    return reply_append(output, reply, &site->date, "", 0);
}

int site_reply(struct site *site, weir_chain *output, struct reply reply, enum content content,
               bool head_only)
{
    int result = append_reply(site, output, &reply, content, head_only);

    if (result == 0)
        counter_add(&site->counters->replies[reply.status]);
    return result;
}
