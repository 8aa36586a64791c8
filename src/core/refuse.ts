/**
 * Intersected with a parameter's type, it refuses the argument if `Found` is not `never`, and the
 * compiler then prints `Why`. A plain conditional type would also refuse every generic argument.
 * Here `Known` is `unknown` until `Found` is concrete, so generic code compiles.
 */
export type Refuse<Found, Why extends string> = {
  allowed: unknown;
  refused: { readonly [_ in Why]: never };
}[[Found] extends [infer Known]
  ? unknown extends Known
    ? 'allowed'
    : [Known] extends [never]
      ? 'allowed'
      : 'refused'
  : 'allowed'];
