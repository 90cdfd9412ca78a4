// What one file may be. Past any of these it is an error. Together they keep `check` within 512 MB and 10 s.

export const MAX_FILE_BYTES = 10 * 1024 * 1024;
export const MAX_FILE_DEPTH = 100;
/** Keys count too, and each alias counts as all that it stands for. */
export const MAX_FILE_VALUES = 750_000;
/** A long text counts as one more value for each run of this many characters. */
export const CHARACTERS_IN_VALUE = 128;
export const MAX_FILE_OBJECTS = 10_000;
/** Of all its budgets together, without their statuses and managed fields, which are not checked. */
export const MAX_BUDGET_VALUES = 100_000;
/** Any more are left out, and a last finding says so. */
export const MAX_FINDINGS_OF_BUDGET = 100;
