// Compiles a script's functions without running any, each in the way that its first call would. V8's own eager
// compilation drops inferred names, so that a stack would say `Object.run` where it normally says `exports.run`.
//
// V8's public API can compile a function, but cannot list a script's functions. The script has such a list, which this
// file finds by its shape, with reads that cannot crash. If it is not found, workers compile the functions themselves.
#include "tagged-words.h"

// Each of these takes and gives handles. A function's "unbound script" is the part that all its closures share.
static struct {
  uintptr_t *(*unbound_of_function)(uintptr_t *), *(*unbound_of_module)(uintptr_t *), *(*make_closure)(uintptr_t *);
  uintptr_t *(*internal_field)(uintptr_t *, int);
  int (*internal_field_count)(uintptr_t *);
  bool (*is_module)(uintptr_t *), (*has_source)(uintptr_t *);
  int (*status_of)(uintptr_t *);
  // Called only for its side effect: V8 has to compile a function to tell whether it does nothing.
  bool (*does_nothing)(uintptr_t *);
} v8;

static bool find_v8_functions(void) {
  if (!v8.does_nothing) {
    v8.unbound_of_function = node_symbol("_ZN2v86Script16GetUnboundScriptEv");
    v8.unbound_of_module = node_symbol("_ZN2v86Module22GetUnboundModuleScriptEv");
    v8.make_closure = node_symbol("_ZN2v813UnboundScript20BindToCurrentContextEv");
    v8.internal_field = node_symbol("_ZN2v86Object20SlowGetInternalFieldEi");
    v8.internal_field_count = node_symbol("_ZNK2v86Object18InternalFieldCountEv");
    v8.is_module = node_symbol("_ZNK2v84Data8IsModuleEv");
    v8.has_source = node_symbol("_ZNK2v86Module18IsSourceTextModuleEv");
    v8.status_of = node_symbol("_ZNK2v86Module9GetStatusEv");
    v8.does_nothing = node_symbol("_ZNK2v88Function26Experimental_IsNopFunctionEv");
  }
  return v8.unbound_of_function && v8.unbound_of_module && v8.make_closure && v8.internal_field &&
         v8.internal_field_count && v8.is_module && v8.has_source && v8.status_of && v8.does_nothing &&
         find_handle_functions();
}

// A value of v8::Module::Status.
enum { ERRORED = 5 };

// `holder` is the function of a CommonJS module, or Node's wrapper of an ES module.
static uintptr_t *outermost_function(napi_env env, napi_value holder) {
  napi_valuetype type = napi_undefined;
  napi_typeof(env, holder, &type);
  uintptr_t *handle = (uintptr_t *)holder;
  if (type == napi_function) return v8.unbound_of_function(handle);
  for (int i = 0; type == napi_object && i < v8.internal_field_count(handle); i++) {
    uintptr_t *field = v8.internal_field(handle, i);
    if (!field || !v8.is_module(field)) continue;
    return v8.has_source(field) && v8.status_of(field) != ERRORED ? v8.unbound_of_module(field) : NULL;
  }
  return NULL;
}

// A list's words are its hidden class, its length, and a weak reference to each function, outer functions first.
enum { HEADER_WORDS = 2, FUNCTION_WORDS = 6, SCRIPT_WORDS = 12, BATCH = 256 };

// A CommonJS module's function is second in its list, after the top-level code that creates it.
static bool is_list_of(uintptr_t list, uintptr_t outermost) {
  uintptr_t start[HEADER_WORDS + 2], reference = address_in(outermost) | WEAK;
  if ((list & TAG_BITS) != STRONG || peek(address_in(list), start, sizeof start) != sizeof start) return false;
  return start[HEADER_WORDS] == reference || start[HEADER_WORDS + 1] == reference;
}

static uintptr_t field_of(uintptr_t object, size_t index) {
  return (object & TAG_BITS) == STRONG ? peek_word((uintptr_t *)address_in(object) + index) : 0;
}

// One of the function's fields is its script, and one of the script's is the list. Returns 0 if there is none.
static uintptr_t find_list(uintptr_t outermost) {
  static size_t script_field, list_field;
  if (script_field) {
    uintptr_t list = field_of(field_of(outermost, script_field), list_field);
    return is_list_of(list, outermost) ? list : 0;
  }
  for (size_t i = 1; i < FUNCTION_WORDS; i++) {
    for (size_t j = 1; j < SCRIPT_WORDS; j++) {
      uintptr_t list = field_of(field_of(outermost, i), j);
      if (!is_list_of(list, outermost)) continue;
      script_field = i, list_field = j;
      return list;
    }
  }
  return 0;
}

static size_t length_of(uintptr_t list) {
  uintptr_t word = field_of(list, 1);
  return is_small_integer(word) ? word >> SMI_SHIFT : (uint32_t)word;
}

static void compile(uintptr_t function) {
  uintptr_t *handle = new_handle(function);
  v8.does_nothing(v8.make_closure(handle));
  dispose_handle(handle);
}

// Compiling a function adds its inner functions to the list, and may move any object. So items are read one at a time.
static int compile_batch(const uintptr_t *outermost, size_t from) {
  uintptr_t found = find_list(*outermost);
  if (!found) return 0;
  uintptr_t *list = new_handle(found);
  size_t length = length_of(found), end = from + BATCH < length ? from + BATCH : length;
  for (size_t i = from; i < end; i++) {
    uintptr_t item = field_of(*list, HEADER_WORDS + i);
    // Newer V8 versions keep scopes in the same list.
    if ((item & TAG_BITS) == WEAK && !is_cleared(item) && class_of(item) == *(uintptr_t *)address_in(*outermost))
      compile(address_in(item) | STRONG);
  }
  dispose_handle(list);
  return end < length ? (int)end : 0;
}

JS_FUNCTION(compile_inner_functions) {
  uintptr_t *outermost = find_v8_functions() ? outermost_function(env, argument(env, info, 0)) : NULL;
  int next = outermost ? compile_batch(outermost, (size_t)int_argument(env, info, 1)) : 0;
  stop_peeking();
  return int_value(env, next);
}
