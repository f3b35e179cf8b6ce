/* weir: pooled, reference-counted byte buffers.
 *
 * Conventions:
 *   - Constructors return NULL and set errno. Everything else returns 0, a count, or a negative
 *     errno. A failed call changes nothing, and exhaustion never aborts.
 *   - create/destroy is for owned things, retain/release for counted ones. destroy and release
 *     accept NULL.
 *   - Option and statistics structs begin with their size, so that they can grow: start each from
 *     its WEIR_*_INIT.
 *   - No function is async-signal-safe.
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
