/* Keeps a plugin that links the static library from being unloaded. Each thread that has used a
 * pool runs weir's code as it ends, and a background thread runs it all the time, so unloading that
 * code would crash them. */
#include "module.h"

#include <dlfcn.h>
#include <link.h>
#include <stdint.h>
#include <string.h>

/* Stops at the object that holds this very function, and writes its name to `name`. */
static int find_own_name(struct dl_phdr_info *object, size_t size, void *name)
{
    const uintptr_t own = (uintptr_t)find_own_name - object->dlpi_addr;

    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

        if (segment->p_type == PT_LOAD && own - segment->p_vaddr < segment->p_memsz) {
            *(const char **)name = object->dlpi_name;
            return 1;
        }
    }
    return 0;
}

void weir__module_keep_loaded(void)
{
#ifdef __GLIBC__ /* musl never unloads anything. */
    const char *name = NULL;
    void *(*open_module)(const char *name, int flags);

    dl_iterate_phdr(find_own_name, &name);
    if (!name || !*name)
        return; /* The executable itself. */
    /* Naming dlopen would make the linker warn of it in every fully static program. */
    const void *symbol = dlsym(RTLD_DEFAULT, "dlopen");

    memcpy(&open_module, &symbol, sizeof open_module);
    if (open_module)
        open_module(name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
#else
    (void)find_own_name;
#endif
}
