#include "schema.h"

#include <stddef.h>

const char *const store_schema[] = {
    /* Commands. */

    /* Delivery. */

    NULL,
};
