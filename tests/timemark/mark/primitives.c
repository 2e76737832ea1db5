/* Prints what the kernel's primitives give on this processor, for test_kernel_builds.py. */

#include <stdio.h>

#include "kernel.h"

int main(void) {
    instructions = detect_instructions();
    printf("%u\n", instructions);
    uint8_t seed[KEY_BYTES] = {0}, key[KEY_BYTES];
    int32_t step = 2;
    derive(seed, (Label){(const uint8_t *)"step", 4}, (Label){(const uint8_t *)"key", 3}, &step, 1,
           key);
    for (size_t i = 0; i < KEY_BYTES; i++) printf("%02x", key[i]);
    if (!(instructions & HAS_AES)) return 0;

    enum { COUNT = 43 };
    Block blocks[COUNT];
    uint32_t values[COUNT];
    for (size_t i = 0; i < COUNT; i++) blocks[i] = (Block){2 * i, 2 * i + 1};
    Cipher cipher;
    set_key(&cipher, key);
    evaluate(&cipher, blocks, COUNT, values);
    for (size_t i = 0; i < COUNT; i++) printf("\n%u", values[i]);
    return 0;
}
