/** A file that is imported `with { type: "text" }`. */
declare module "*.cjs" {
  const text: string;
  export default text;
}
