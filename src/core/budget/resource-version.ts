/**
 * Orders two resourceVersions. They are whole numbers with no leading zero, and some API servers use
 * 19 digits, which is more than a JavaScript number holds exactly.
 */
export function isNewer(version: string, than: string): boolean {
  return version.length === than.length ? version > than : version.length > than.length;
}
