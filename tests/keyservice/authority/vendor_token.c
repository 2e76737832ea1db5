/* SoftHSM behind the rules of another vendor's token, which the variable VENDOR names. */

#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <stdlib.h>
#include <string.h>

static CK_FUNCTION_LIST real, ours;

static int is(const char *vendor) { return strcmp(getenv("VENDOR"), vendor) == 0; }

static CK_ATTRIBUTE *find(CK_ATTRIBUTE *template, CK_ULONG count, CK_ATTRIBUTE_TYPE type) {
    for (CK_ULONG i = 0; i < count; i++)
        if (template[i].type == type) return &template[i];
    return NULL;
}

static CK_RV check(CK_ATTRIBUTE *template, CK_ULONG count) {
    CK_ATTRIBUTE *modifiable = find(template, count, CKA_MODIFIABLE);
    if (is("cloudhsm-3") && modifiable && !*(CK_BBOOL *)modifiable->pValue)
        return CKR_ATTRIBUTE_VALUE_INVALID;
    if (is("yubihsm-old") && (modifiable || find(template, count, CKA_DECRYPT)))
        return CKR_ATTRIBUTE_TYPE_INVALID;
    if (is("leaky")) *(CK_BBOOL *)find(template, count, CKA_EXTRACTABLE)->pValue = CK_TRUE;
    return CKR_OK;
}

/* A YubiHSM's key has no use that was not asked for; SoftHSM's has, unless it is told. */
static CK_ULONG complete(CK_ATTRIBUTE *full, CK_ATTRIBUTE *template, CK_ULONG count, int secret) {
    static CK_BBOOL no = CK_FALSE;
    static CK_ULONG length = 32;
    CK_ATTRIBUTE defaults[] = {{CKA_DECRYPT, &no, 1}, {CKA_UNWRAP, &no, 1}, {CKA_ENCRYPT, &no, 1},
                               {CKA_WRAP, &no, 1},    {CKA_VALUE_LEN, &length, sizeof length}};
    memcpy(full, template, count * sizeof *full);
    for (int i = 0; i < (secret ? 5 : 2); i++)
        if (!find(full, count, defaults[i].type)) full[count++] = defaults[i];
    return count;
}

static CK_RV generate_key(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                          CK_ATTRIBUTE *template, CK_ULONG count, CK_OBJECT_HANDLE *key) {
    CK_ATTRIBUTE full[64], *type = find(template, count, CKA_KEY_TYPE);
    CK_RV refusal = check(template, count);
    if (refusal) return refusal;
    if (is("no-hmac")) return CKR_MECHANISM_INVALID;
    if (is("yubihsm") || is("yubihsm-old")) {
        if (!type || *(CK_KEY_TYPE *)type->pValue != CKK_SHA256_HMAC)
            return CKR_TEMPLATE_INCONSISTENT;
        if (find(template, count, CKA_VALUE_LEN)) return CKR_ATTRIBUTE_TYPE_INVALID;
        *(CK_KEY_TYPE *)type->pValue = CKK_GENERIC_SECRET;
    }
    return real.C_GenerateKey(session, mechanism, full, complete(full, template, count, 1), key);
}

static CK_RV generate_pair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                           CK_ATTRIBUTE *public, CK_ULONG public_count, CK_ATTRIBUTE *private,
                           CK_ULONG count, CK_OBJECT_HANDLE *one, CK_OBJECT_HANDLE *other) {
    CK_ATTRIBUTE full[64];
    CK_RV refusal = check(private, count);
    if (refusal) return refusal;
    return real.C_GenerateKeyPair(session, mechanism, public, public_count, full,
                                  complete(full, private, count, 0), one, other);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
    CK_C_GetFunctionList get = dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList");
    CK_RV result = get(list);
    ours = real = **list;
    ours.C_GenerateKey = generate_key;
    ours.C_GenerateKeyPair = generate_pair;
    *list = &ours;
    return result;
}
