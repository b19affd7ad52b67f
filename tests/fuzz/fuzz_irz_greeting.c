/* An iRZ ATM21's greeting. Input: the bytes that a caller sends. */
#include "support/greeting.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return fuzz_greeting(MODEM_IRZ, data, size);
}
