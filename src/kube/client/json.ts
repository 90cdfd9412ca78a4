import * as v from "valibot";

/** Undefined if the text is not JSON of that shape. */
export function parseAs<T extends v.GenericSchema>(schema: T, text: string): v.InferInput<T> | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return v.is(schema, value) ? value : undefined;
  } catch {
    return undefined;
  }
}
