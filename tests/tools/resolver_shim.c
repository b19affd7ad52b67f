/* Preloaded: looking up a name under .invalid hangs, as with a dead name server, and never leaves the host.
 */
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef int (*resolver)(const char *, const char *, const struct addrinfo *, struct addrinfo **);

int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints, struct addrinfo **result)
{
    if (name && strstr(name, ".invalid")) {
        fprintf(stderr, "resolver shim: holding %s\n", name);
        sleep(600);
        return EAI_AGAIN;
    }
    return ((resolver)dlsym(RTLD_NEXT, "getaddrinfo"))(name, service, hints, result);
}
