// What one file may be. Past any of these it is an error.

export const MAX_FILE_BYTES = 16 * 1024 * 1024;
export const MAX_FILE_DEPTH = 100;
/** With each alias counted as all that it stands for. */
export const MAX_FILE_VALUES = 2_000_000;
