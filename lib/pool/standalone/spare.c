/* The spare mappings of spare.h. There are so few that every call looks at them all. */
#include "spare.h"

#include "../../debug/tools.h"
#include "huge.h"

/* An idle program that runs no decay keeps its spares for good, so they have a limit. */
#define SPARE_BYTES_MAX (128 * MIB)

bool weir__spare_keep(weir_pool *pool, const struct mapping *mapping)
{
    struct spares *spares = &pool->spares;

    /* With the user's own size classes, larger sizes aren't kept. */
    if (!pool_can_resize(pool) || pool->config.bucket_count)
        return false;
    weir__lock(&spares->lock);
    /* Whoever sets one of these states purges afterwards, and takes this lock to do so. */
    const bool keep = !pool_is(pool, POOL_NO_CACHES | POOL_OVER_SOFT_CAP) &&
                      spares->count < COUNT_OF(spares->list) &&
                      mapping->length <= SPARE_BYTES_MAX - tally_get(&spares->bytes);

    if (keep) {
        weir__poison(mapping->base, mapping->length);
        spares->list[spares->count++] = (struct spare){*mapping, AGE_FRESH};
        tally_add(&spares->bytes, mapping->length);
    }
    weir__unlock(&spares->lock);
    return keep;
}

/* Takes the last `length` bytes of a spare, and forgets the spare if that is all of it. */
static struct mapping cut_locked(struct spares *spares, struct spare *spare, size_t length)
{
    struct mapping piece = spare->mapping;

    spare->mapping.length -= length;
    piece.base += spare->mapping.length;
    piece.length = length;
    if (spare->mapping.length == 0)
        *spare = spares->list[--spares->count];
    tally_sub(&spares->bytes, length);
    weir__unpoison(piece.base, length);
    return piece;
}

static size_t misfit(const struct spare *spare, size_t length)
{
    return larger(spare->mapping.length, length) - smaller(spare->mapping.length, length);
}

static bool take_nearest(struct spares *spares, size_t length, struct mapping *out)
{
    struct spare *best = NULL;

    weir__lock(&spares->lock);
    for (size_t i = 0; i < spares->count; i++)
        if (!best || misfit(&spares->list[i], length) < misfit(best, length))
            best = &spares->list[i];
    if (best)
        *out = cut_locked(spares, best, best->mapping.length);
    weir__unlock(&spares->lock);
    return best;
}

static void unmap(weir_pool *pool, const struct mapping *piece, struct purge *purge)
{
    weir__unmap(&pool->core.data_shape.backing, piece);
    pool->counters.huge_bytes -= piece->length;
    purge->unmapped_spare_bytes += piece->length;
    purge_count(purge, &pool->core.budget, piece->length);
}

ptrdiff_t weir__spare_take(weir_pool *pool, size_t length, struct mapping *out, struct purge *purge)
{
    if (!take_nearest(&pool->spares, length, out))
        return -1;
    struct mapping rest = *out;

    if (rest.length < length) {
        if (weir__huge_lengthen(pool, out, length) == 0)
            return (ptrdiff_t)(length - rest.length);
        unmap(pool, &rest, purge); /* That makes room for a new mapping. */
        return -1;
    }
    out->length = length;
    rest.base += length;
    rest.length -= length;
    if (rest.length)
        unmap(pool, &rest, purge);
    return 0;
}

void weir__spares_age(weir_pool *pool, unsigned ticks)
{
    struct spares *spares = &pool->spares;

    weir__lock(&spares->lock);
    for (size_t i = 0; i < spares->count; i++)
        spares->list[i].age = age_after(spares->list[i].age, ticks);
    weir__unlock(&spares->lock);
}

/* Cuts from the oldest spare no more than the purge has left to do, so that decay's steps stay
 * short. Returns false if none is old enough. */
static bool cut_for_purge(struct spares *spares, const struct purge *purge, struct mapping *piece)
{
    struct spare *oldest = NULL;

    weir__lock(&spares->lock);
    for (size_t i = 0; i < spares->count; i++)
        if (spares->list[i].age >= (oldest ? oldest->age + 1 : purge->min_age))
            oldest = &spares->list[i];
    if (oldest) {
        const size_t length = smaller(oldest->mapping.length, purge->bytes_left);

        *piece = cut_locked(spares, oldest, round_up(length, weir__os_page_size()));
    }
    weir__unlock(&spares->lock);
    return oldest;
}

void weir__spares_purge(weir_pool *pool, struct purge *purge)
{
    struct mapping piece;

    while (!purge_is_spent(purge) && cut_for_purge(&pool->spares, purge, &piece))
        unmap(pool, &piece, purge);
}
