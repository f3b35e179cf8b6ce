/* Comes first in every source of the preload, and makes its references to libevent and OpenSSL
 * weak: it loads neither, and a function that the program started without is NULL. A name that is
 * missing here fails the link.
 */
#ifndef WEIR_PRELOAD_OPTIONAL_H
#define WEIR_PRELOAD_OPTIONAL_H

#ifdef PRELOAD_LIBEVENT
#include <event2/http.h>

#include "../libevent/internals.h"

#pragma weak bufferevent_add_event_
#pragma weak bufferevent_decrement_read_buckets_
#pragma weak bufferevent_disable
#pragma weak bufferevent_get_max_single_read
#pragma weak bufferevent_get_max_single_write
#pragma weak bufferevent_get_max_to_read
#pragma weak bufferevent_get_max_to_write
#pragma weak bufferevent_lock
#pragma weak bufferevent_set_max_single_read
#pragma weak bufferevent_set_max_single_write
#pragma weak bufferevent_trigger
#pragma weak bufferevent_trigger_event
#pragma weak bufferevent_unlock
#pragma weak evbuffer_add
#pragma weak evbuffer_add_buffer
#pragma weak evbuffer_add_cb
#pragma weak evbuffer_add_reference
#pragma weak evbuffer_commit_space
#pragma weak evbuffer_drain
#pragma weak evbuffer_expand
#pragma weak evbuffer_free
#pragma weak evbuffer_freeze
#pragma weak evbuffer_get_contiguous_space
#pragma weak evbuffer_get_length
#pragma weak evbuffer_lock
#pragma weak evbuffer_new
#pragma weak evbuffer_prepend
#pragma weak evbuffer_pullup
#pragma weak evbuffer_remove_cb_entry
#pragma weak evbuffer_reserve_space
#pragma weak evbuffer_unfreeze
#pragma weak evbuffer_unlock
#pragma weak event_active_later_
#pragma weak event_add
#pragma weak event_base_got_break
#pragma weak event_del
#pragma weak event_get_fd
#pragma weak event_get_version
#pragma weak event_get_version_number
#pragma weak event_mm_calloc_
#pragma weak event_mm_free_
#pragma weak event_mm_malloc_
#pragma weak event_pending
#pragma weak evhttp_connection_get_bufferevent
#pragma weak evhttp_set_bevcb
#if LIBEVENT_SERIES > 0x0201
#pragma weak evbuffer_get_max_read
#pragma weak evbuffer_set_max_read
#endif
#endif

#ifdef PRELOAD_OPENSSL
#include <openssl/crypto.h>

#pragma weak CRYPTO_free
#pragma weak CRYPTO_malloc
#pragma weak CRYPTO_realloc
#pragma weak OpenSSL_version
#pragma weak OpenSSL_version_num
#endif

#endif
