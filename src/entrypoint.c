// R looks for this symbol; referring to Rust from it also keeps the static library linked in.

void R_init_unalce_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_unalce(void *dll) {
  register_extendr_panic_hook();
  R_init_unalce_extendr(dll);
}
