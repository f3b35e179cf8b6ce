/* Checks the invariants that links.h and account.h state. */
#include "chain_validate.h"

#include "account.h"
#include "links.h"

static bool is_inside(const weir_buf *buf, const uint8_t *data, size_t length)
{
    const size_t start = (uintptr_t)data - (uintptr_t)weir_buf_data(buf);

    return start <= weir_buf_capacity(buf) && length <= weir_buf_capacity(buf) - start;
}

static const char *validate_links(const weir_chain *chain)
{
    size_t length = 0;
    size_t file_length = 0;

    if (chain->links > chain->first || chain->first > chain->end || chain->end > chain->limit)
        return "the links are outside their array";
    if (!chain->length && chain->first != chain->links)
        return "an empty chain isn't at the start of its array";
    for (const struct link *link = chain->first; link < chain->end; link++) {
        if (!link->length ||
            !(link_is_file(link) || is_inside(link->buf, link->data, link->length)))
            return "a link is empty or outside its buffer";
        if (chain_offset_of(chain, link) != length)
            return "a link's position is wrong";
        length += link->length;
        file_length += link_is_file(link) ? link->length : 0;
    }
    if (file_length != chain->file_length)
        return "the bytes in files are miscounted";
    return length == chain->length ? NULL : "the length isn't the sum of the links";
}

static bool has_scanned_past_a_line(const weir_chain *chain)
{
    const bool crlf = chain->scanned_for == WEIR_EOL_CRLF;
    const ssize_t ending =
        chain->scanned ? weir_chain_find(chain, 0, crlf ? "\r\n" : "\n", 1U + crlf) : -ENOENT;

    return ending >= 0 && (size_t)ending + crlf < chain->scanned;
}

const char *weir__chain_validate(const weir_chain *chain)
{
    const struct link *reserved = &chain->reservation;
    const char *broken = validate_links(chain);

    if (broken)
        return broken;
    if (chain->length > chain->max_length)
        return "the chain is above its maximum length";
    if (chain->room && (!chain->length || link_is_file(chain->end - 1) ||
                        chain->room > link_space_after(chain->end - 1)))
        return "the room is outside the last buffer";
    if (reserved->buf && !is_inside(reserved->buf, reserved->data, reserved->length))
        return "the reservation is outside its buffer";
    if (chain->scanned > chain->length || has_scanned_past_a_line(chain))
        return "the search for a line has gone too far";
    return chain->charged == (chain->account ? chain->length : 0) ? NULL : "the charge is stale";
}

static struct link room_of(const weir_chain *chain)
{
    if (!chain->room)
        return (struct link){0};
    return link_of(chain->end[-1].buf, link_end(chain->end - 1), chain->room);
}

static bool overlap(const struct link *a, const struct link *b)
{
    return a->buf && a->buf == b->buf && a->data < link_end(b) && b->data < link_end(a);
}

static bool covers(const weir_chain *chain, const struct link *bytes)
{
    for (const struct link *link = chain->first; link < chain->end; link++) {
        if (overlap(link, bytes))
            return true;
    }
    return false;
}

const char *weir__chains_validate(weir_chain *const *chains, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct link room = room_of(chains[i]);

        for (size_t j = 0; j < count; j++) {
            const struct link other_room = room_of(chains[j]);

            if (covers(chains[j], &room) || covers(chains[j], &chains[i]->reservation))
                return "a chain covers bytes that are still to be written";
            if ((i != j && overlap(&room, &other_room)) || overlap(&room, &chains[j]->reservation))
                return "the same room is claimed twice";
        }
    }
    return NULL;
}

const char *weir__account_validate(const weir_account *account, weir_chain *const *chains,
                                   size_t count)
{
    const weir_account_config *config = &account->config;
    const size_t total = weir_account_bytes(account);
    struct weir_account sum = {.holders = 1};

    for (size_t i = 0; i < count; i++) {
        if (chains[i]->account == account) {
            sum.carries += __builtin_add_overflow(sum.bytes, chains[i]->length, &sum.bytes);
            sum.holders++;
        }
    }
    if (sum.bytes != account->bytes || sum.carries != account->carries)
        return "the account isn't the sum of its chains";
    if (sum.holders != account->holders)
        return "the account's holders are miscounted";
    if (account->is_high ? total <= config->low_watermark
                         : config->high_watermark && total >= config->high_watermark)
        return "a watermark was crossed unnoticed";
    return NULL;
}
