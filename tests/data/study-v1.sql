PRAGMA application_id = 1178747209;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE environments (id INTEGER PRIMARY KEY, versions TEXT UNIQUE NOT NULL);
INSERT INTO "environments" VALUES(1,'{"python": "3.11.7", "fedbai-env": "0.1.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "gymnasium": "1.4.0"}');
CREATE TABLE instances (hash TEXT PRIMARY KEY, document TEXT NOT NULL);
INSERT INTO "instances" VALUES('aaf38b10c1ee9d1b603831154d1fd88b08eed806a8e848628287497805709dab','{"name": "one-client", "base": {"format": "fedbai-instance", "version": 1, "name": "one-client", "sigma": 1.0, "rewards": "gaussian", "clients": ["c1"], "arms": ["a1", "a2", "a3", "a4", "a5"], "means": [[1.0, 0.8, 0.6, 0.4, 0.2]]}, "family": null}');
INSERT INTO "instances" VALUES('7fd49df55a580f541c4d957b42f93905a249279491a5898f6bd71ef70b0cf7da','{"name": "family(one-client)", "base": {"format": "fedbai-instance", "version": 1, "name": "one-client", "sigma": 1.0, "rewards": "gaussian", "clients": ["c1"], "arms": ["a1", "a2", "a3", "a4", "a5"], "means": [[1.0, 0.8, 0.6, 0.4, 0.2]]}, "family": {"hardness": [112.0, 447.0], "heterogeneity": 0.0}}');
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, agent TEXT NOT NULL, arguments TEXT NOT NULL,
    source_hash TEXT NOT NULL, instance TEXT NOT NULL REFERENCES instances, setting TEXT NOT NULL,
    guarantee TEXT NOT NULL, caveat TEXT NOT NULL, position INTEGER, planned INTEGER, failure TEXT
);
INSERT INTO "runs" VALUES(1,'ca35c83c26f0cc1ae6848976a64968ed92353ad814ca700e7d2138091c18604a','successive-elimination','{}','bc6c71dcbd0fe0441986e0cc23580a4b77d51eb98fd6c1fcc01b97672aaeca94','aaf38b10c1ee9d1b603831154d1fd88b08eed806a8e848628287497805709dab','{"log_inv_delta": 4.605170185988091, "seed": 0, "channel": null, "max_decisions": 1000000, "timeout": 600.0}','proven','',0,2,NULL);
INSERT INTO "runs" VALUES(2,'cef866ded1e87a39a9b8d9588e4dbc4fc4d036116d29f1903a8b397ed06a1a05','successive-elimination','{}','bc6c71dcbd0fe0441986e0cc23580a4b77d51eb98fd6c1fcc01b97672aaeca94','aaf38b10c1ee9d1b603831154d1fd88b08eed806a8e848628287497805709dab','{"log_inv_delta": 4.605170185988091, "seed": 0, "channel": {"bits": null, "loss": 0.5, "corrupted": 0.0, "bounds": null}, "max_decisions": 1000000, "timeout": 600.0}','proven','',1,2,NULL);
INSERT INTO "runs" VALUES(3,'e88c9b20edaff41b98c3d3392e2e5768cd6bd3d0ad42daa1beb6e4030b140041','successive-elimination','{}','bc6c71dcbd0fe0441986e0cc23580a4b77d51eb98fd6c1fcc01b97672aaeca94','7fd49df55a580f541c4d957b42f93905a249279491a5898f6bd71ef70b0cf7da','{"log_inv_delta": 4.605170185988091, "seed": 0, "channel": null, "max_decisions": 1000000, "timeout": 600.0}','proven','',2,2,NULL);
INSERT INTO "runs" VALUES(4,'e8f7a089f56573a1a67231e1f784f96c0c090d740a8485049b069bad40a66c15','successive-elimination','{}','bc6c71dcbd0fe0441986e0cc23580a4b77d51eb98fd6c1fcc01b97672aaeca94','7fd49df55a580f541c4d957b42f93905a249279491a5898f6bd71ef70b0cf7da','{"log_inv_delta": 4.605170185988091, "seed": 0, "channel": {"bits": null, "loss": 0.5, "corrupted": 0.0, "bounds": null}, "max_decisions": 1000000, "timeout": 600.0}','proven','',3,2,NULL);
CREATE TABLE trials (
    run INTEGER NOT NULL REFERENCES runs, trial INTEGER NOT NULL, outcome INTEGER NOT NULL,
    time INTEGER NOT NULL, rounds INTEGER NOT NULL, bits_up INTEGER NOT NULL,
    bits_down INTEGER NOT NULL, hardness REAL NOT NULL, pulls BLOB,
    environment INTEGER NOT NULL REFERENCES environments, PRIMARY KEY (run, trial)
) WITHOUT ROWID;
INSERT INTO "trials" VALUES(1,0,0,5120,11,7040,3520,0.0,X'AB07000000000000AB07000000000000AA0200000000000000010000000000000001000000000000',1);
INSERT INTO "trials" VALUES(1,1,0,5120,11,7040,3520,0.0,X'CB07000000000000CB07000000000000CA0200000000000020010000000000008000000000000000',1);
INSERT INTO "trials" VALUES(2,0,0,10240,12,7680,3840,0.0,X'010C000000000000000C000000000000FF0B00000000000000020000000000000002000000000000',1);
INSERT INTO "trials" VALUES(2,1,0,20480,13,8320,4160,0.0,X'212400000000000020240000000000001F0600000000000020010000000000008000000000000000',1);
INSERT INTO "trials" VALUES(3,0,0,5120,11,7040,3520,1.96364064082692635791e+02,X'96050000000000004002000000000000000100000000000095050000000000009505000000000000',1);
INSERT INTO "trials" VALUES(3,1,0,20480,13,8320,4160,3.34410696227407242984e+02,X'56230000000000000002000000000000550500000000000000020000000000005523000000000000',1);
INSERT INTO "trials" VALUES(4,0,0,10240,12,7680,3840,1.96364064082692635791e+02,X'010C00000000000000020000000000000002000000000000000C000000000000FF0B000000000000',1);
INSERT INTO "trials" VALUES(4,1,0,20480,13,8320,4160,3.34410696227407242984e+02,X'00220000000000000004000000000000000400000000000000040000000000000022000000000000',1);
COMMIT;
