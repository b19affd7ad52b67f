/* An Alfalog that reads its document another way: byte order, the clock's digits, the areas' places. */
#include "alfalog100m.h"

enum { SERIAL = 2, CLOCK = 6, YEAR = 7, CLOCK_END = 9, AREAS_END = 0x1CC };

/* Whether a register holds two separate bytes, as opposed to a word, half a float or text. */
static bool holds_bytes(unsigned address)
{
    /* For each area: the registers of one channel or alarm, and a bit for each of them that does. */
    static const unsigned rows[ALFALOG_AREAS][2] = {{1, 0x01}, {10, 0x43}, {3, 0x01}};
    for (unsigned i = 0; i < ALFALOG_AREAS; i++) {
        const AlfalogArea *area = &alfalog_areas[i];
        const unsigned offset = address - (address >= area->backup ? area->backup : area->main);
        if (offset < area->words)
            return rows[i][1] >> offset % rows[i][0] & 1;
    }
    return address < CLOCK_END && address != SERIAL;
}

static void swap_bytes(const Alfalog *alfalog, unsigned address, uint8_t *word)
{
    if (alfalog->lo_first && holds_bytes(address))
        put_le16(word, sim_be16(word));
}

static bool is_bcd(const Alfalog *alfalog, unsigned address)
{
    return alfalog->bcd_clock && address >= CLOCK && address < CLOCK_END;
}

void alfalog_request_from_wire(const Alfalog *alfalog, uint8_t *request, size_t length)
{
    unsigned address = sim_be16(&request[1]);

    if (length < 5 || (request[0] != 0x03 && request[0] != 0x10))
        return;
    if (address >= CLOCK_END + alfalog->area_shift && address < AREAS_END)
        address -= alfalog->area_shift;
    put_be16(&request[1], address);
    for (uint8_t *word = &request[6]; word + 2 <= request + length; word += 2, address++) {
        swap_bytes(alfalog, address, word);
        for (unsigned i = 0; is_bcd(alfalog, address) && i < 2; i++)
            word[i] = (uint8_t)(word[i] / 16 * 10 + word[i] % 16);
        if (address == YEAR)
            word[0] = (uint8_t)(word[0] + alfalog->first_year - 2000);
    }
}

void alfalog_reply_to_wire(const Alfalog *alfalog, unsigned first, uint8_t *reply)
{
    unsigned address = first;

    for (uint8_t *word = &reply[2]; word < reply + 2 + reply[1]; word += 2, address++) {
        if (address == YEAR)
            word[0] = (uint8_t)(word[0] + 2000 - alfalog->first_year);
        for (unsigned i = 0; is_bcd(alfalog, address) && i < 2; i++)
            word[i] = (uint8_t)(word[i] / 10 * 16 + word[i] % 10);
        swap_bytes(alfalog, address, word);
    }
}
