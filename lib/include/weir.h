/* weir: pooled, reference-counted byte buffers.
 *
 * Conventions, which hold for the plugins too:
 *   - A call that returns a pointer fails with NULL and sets errno. Any other fails with a negative
 *     errno. One that names no failure has none. A failed call changes nothing, and exhaustion
 *     never aborts.
 *   - create/destroy is for owned things, retain/release for counted ones. destroy and release
 *     accept NULL. Other calls take it only as a `context`, or where they say so.
 *   - A struct that begins with `size` may grow in later versions. Start it from its WEIR_*_INIT,
 *     or as {.size = sizeof ...} with the rest zero. Enums may gain values.
 *   - A callback gets the `context` that it was given with. It must return: no longjmp, no throw.
 *   - No function is async-signal-safe.
 *   - Every name that begins with weir_ or WEIR_ is the library's.
 */
#ifndef WEIR_H
#define WEIR_H

#include <weir/account.h>
#include <weir/buf.h>
#include <weir/chain.h>
#include <weir/config.h>
#include <weir/cursor.h>
#include <weir/debug.h>
#include <weir/pool.h>
#include <weir/pressure.h>
#include <weir/raw.h>
#include <weir/slice.h>
#include <weir/stats.h>
#include <weir/transport.h>

#endif
