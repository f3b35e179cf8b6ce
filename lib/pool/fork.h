/* The handlers that make fork safe while other threads allocate. */
#ifndef WEIR_POOL_FORK_H
#define WEIR_POOL_FORK_H

void weir__fork_prepare(void);
void weir__fork_parent(void);
void weir__fork_child(void);

#endif
