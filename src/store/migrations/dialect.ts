/** The words in which the databases' schemas differ. */
export interface Dialect {
  /** The type of a text column in a key. It sorts by bytes. */
  key: string;
  /** What follows a table whose rows are best kept in the order of its key. */
  clustered: string;
  /** Whether updating a column that any index names adds entries to every index, even if that index omits the row. */
  reindexesRows?: true;
}
