/* Raw blocks are buffers that the program knows only by the address of their bytes. The address map
 * leads to the header of one in a chunk; a locked tree holds the standalone ones. */
#ifndef WEIR_POOL_RAW_H
#define WEIR_POOL_RAW_H

#include "../../os/lock.h"

extern struct lock weir__standalone_blocks_lock;

#endif
