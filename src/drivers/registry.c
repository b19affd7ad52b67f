/* Every driver: one line each. */
#include "heat2mqtt/meter/driver.h"

#include <string.h>

// clang-format off
#define DRIVERS(X) \
    X(alfalog100m_driver) \
    X(etr02m_driver) \
    X(im2300_driver) \
    X(tsrv043_driver) \
    X(tvk_driver) \
    X(modbus_driver)
// clang-format on

#define DECLARE(name) extern const struct driver name;
#define LIST(name) &(name),
DRIVERS(DECLARE)
static const struct driver *const drivers[] = {DRIVERS(LIST) NULL};

const struct driver *driver_find(const char *protocol)
{
    const struct driver *const *driver = drivers;
    while (*driver && strcmp((*driver)->protocol.name, protocol) != 0)
        driver++;
    return *driver;
}

/* A driver begins with its protocol, and `prepare` may have given the model a driver of its own. */
const struct driver *driver_of(const struct model *model)
{
    _Static_assert(offsetof(struct driver, protocol) == 0, "a protocol's address is its driver's");
    return (const struct driver *)model->protocol;
}
