/* Every driver: one line each. A scan looks for their meters in this order. */
#include "heat2mqtt/meter/driver.h"

// clang-format off
#define DRIVERS(X) \
    X(tsrv043_driver) \
    X(tvk_driver) \
    X(im2300_driver) \
    X(alfalog100m_driver) \
    X(etr02m_driver) \
    X(modbus_driver)
// clang-format on

#define DECLARE(name) extern const struct driver name;
#define LIST(name) &(name),
DRIVERS(DECLARE)
const struct driver *const all_drivers[] = {DRIVERS(LIST) NULL};
