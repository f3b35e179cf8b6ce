/* An account's representation.
 *
 *   bytes + carries * (SIZE_MAX + 1) == the sum of its chains' `charged`
 *   holders == its chains + its owner, until destroyed + notifications that are due
 *   between public calls: is_high ? total > low_watermark : total < high_watermark
 */
#ifndef WEIR_BUFFER_ACCOUNT_H
#define WEIR_BUFFER_ACCOUNT_H

#include <weir/account.h>

struct weir_account {
    weir_account_config config;
    size_t bytes;
    size_t carries; /* Sharing lets lengths add up to more than the address space. */
    size_t holders;
    bool is_high;
};

#endif
