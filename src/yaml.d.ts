/** Bun parses a YAML file that is imported. The only one is the budget's CRD. */
declare module "*.yaml" {
  interface Version {
    readonly name: string;
    readonly schema: { readonly openAPIV3Schema: object };
  }
  const crd: {
    readonly spec: {
      readonly group: string;
      readonly names: { readonly kind: string };
      readonly versions: readonly [Version];
    };
  };
  export default crd;
}
